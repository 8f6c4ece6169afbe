//! A real lesson with one part changed, and a student who learns from it.

use std::sync::LazyLock;

use capmatch_client::student;
use capmatch_learn::federated::Lesson;
use capmatch_tests::round::{self, TEACHER};
use serde_json::Value;

/// A byte picks the part and two more an offset in it, where the rest is written.
pub fn run(input: &[u8]) {
    let _ = Lesson::from_bytes(input);
    let Some((&[choice, low, high], patch)) = input.split_first_chunk() else { return };
    let (mut bytes, starts) = LESSON.clone();
    let at = starts[usize::from(choice) % starts.len()] + usize::from(u16::from_le_bytes([low, high]));
    bytes.iter_mut().skip(at).zip(patch).for_each(|(byte, new)| *byte = *new);
    let Ok(mut lesson) = Lesson::from_bytes(&bytes) else { return };
    lesson.recipe.local_steps = lesson.recipe.local_steps.min(1);
    let _ = student::contribute(&lesson, &round::SITE_WEARERS[..1], 0);
}

pub fn seeds() -> Vec<Vec<u8>> {
    let (bytes, starts) = &*LESSON;
    let head = |start: usize| bytes.iter().skip(start).take(256).copied();
    (0..).zip(starts).map(|(choice, start)| [choice, 0, 0].into_iter().chain(head(*start)).collect()).collect()
}

/// With where its header and each part start.
static LESSON: LazyLock<(Vec<u8>, Vec<usize>)> = LazyLock::new(|| {
    let bytes = TEACHER.lesson().to_bytes();
    let parts_start = 8 + u64::from_le_bytes(*bytes.first_chunk().unwrap()) as usize;
    let header: Value = serde_json::from_slice(&bytes[8..parts_start]).unwrap();
    let offsets = header.as_object().unwrap().values().filter_map(|part| part["data_offsets"][0].as_u64());
    let starts = offsets.map(|offset| parts_start + offset as usize).chain([0]).collect();
    (bytes, starts)
});
