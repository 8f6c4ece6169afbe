//! What an app can get wrong. `tests/interface` runs the rest from C.

use std::ffi::{CStr, CString, c_char};
use std::mem::MaybeUninit;
use std::ptr::null;
use std::sync::Mutex;

use crate::boundary::*;
use crate::claim::Claim;
use crate::model::*;
use crate::monitor::*;
use crate::site::*;

#[test]
fn a_panic_becomes_a_status_and_spoils_only_its_own_handle() {
    let (spoiled, sound) = (Mutex::new(()), Mutex::new(()));
    let status = guard(|| {
        let _held = lock(&spoiled)?;
        panic!("zero\0inside");
    });
    assert_error(status, Status::Internal, "a fault in capmatch: zero inside");
    assert_error(guard(|| lock(&spoiled).map(drop)), Status::Internal, "free it");
    assert_eq!(guard(|| lock(&sound).map(drop)), Status::Ok);
}

#[test]
fn null_is_refused_or_ignored_everywhere() {
    let name = c"name".as_ptr();
    // SAFETY: every pointer is null or a string.
    let statuses = unsafe {
        capmatch_string_free(std::ptr::null_mut());
        [
            capmatch_model_load(null(), Some(&mut MaybeUninit::uninit())),
            capmatch_model_load(name, None),
            capmatch_model_describe(None, Some(&mut MaybeUninit::uninit())),
            capmatch_monitor_new(None, 50.0, null(), Some(&mut MaybeUninit::uninit())),
            capmatch_monitor_push(None, 0.0, null(), null()),
            capmatch_monitor_finish(None),
            capmatch_monitor_next_event(None, Some(&mut MaybeUninit::uninit())),
            capmatch_site_join(null(), name),
            capmatch_site_join(name, null()),
            capmatch_site_open(name, null(), Some(&mut MaybeUninit::uninit())),
            capmatch_site_resume(None),
            capmatch_site_pause(None),
            capmatch_site_next_event(None, 0, Some(&mut MaybeUninit::uninit())),
        ]
    };
    assert_eq!(statuses, [Status::Invalid; 13]);
    capmatch_model_free(None);
    capmatch_monitor_free(None);
    capmatch_site_free(None);
}

#[test]
fn bad_files_and_invitations_are_named_and_give_no_handle() {
    let folder = tempfile::tempdir().unwrap();
    let path = CString::new(folder.path().join("absent").to_str().unwrap()).unwrap();
    let mut model = MaybeUninit::new(std::ptr::dangling_mut());
    // SAFETY: the pointers are strings, and `model` starts with a value.
    unsafe {
        assert_error(capmatch_model_load(path.as_ptr(), Some(&mut model)), Status::Failed, "absent");
        assert!(model.assume_init().is_null());
        assert_error(capmatch_model_load(c"\xff".as_ptr(), Some(&mut model)), Status::Invalid, "path is not UTF-8");
        assert_error(capmatch_site_join(c"hello".as_ptr(), path.as_ptr()), Status::Invalid, "invitation");
        let status = capmatch_site_open(path.as_ptr(), path.as_ptr(), Some(&mut MaybeUninit::uninit()));
        assert_error(status, Status::Failed, "has not joined");
    }
    assert_eq!(folder.path().read_dir().unwrap().count(), 0);
}

#[test]
fn care_that_cannot_work_is_refused() {
    for (rate_hz, care, words) in [
        (50.0, c"falls", "care: expected"),
        (50.0, cr#"{"fall": true}"#, "unknown field `fall`"),
        (50.0, cr#"{"falls": true, "report_on": ["stairs"]}"#, "without a model"),
        (f64::NAN, FALLS, "rate"),
        (5.0, FALLS, "rate"),
    ] {
        // SAFETY: `care` is a string.
        let status = unsafe { capmatch_monitor_new(None, rate_hz, care.as_ptr(), Some(&mut MaybeUninit::uninit())) };
        assert_error(status, Status::Invalid, words);
    }
}

#[test]
fn a_fall_is_found_among_refused_samples() {
    let monitor = fall_monitor();
    for row in 0..1200 {
        let seconds = f64::from(row) / 100.0;
        let (sin, cos) = (1.5 * (2.0 * seconds - 11.0).clamp(0.0, 1.0)).sin_cos();
        let size = 9.8 + 30.0 * (-((seconds - 6.0) / 0.04).powi(2)).exp();
        let (now, axes) = (UPTIME + seconds, [size * sin, 0.0, size * cos].map(|axis| axis as f32));
        assert_eq!(push(&monitor, now, Some(axes), None), Status::Ok);
        assert_error(push(&monitor, now - 1.0, Some(axes), None), Status::Invalid, "went back");
        assert_error(push(&monitor, now * 1e9, Some(axes), None), Status::Invalid, "not in seconds");
        assert_error(push(&monitor, f64::NAN, Some(axes), None), Status::Invalid, "not in seconds");
        assert_error(push(&monitor, now, Some([f32::NAN; 3]), None), Status::Invalid, "no sensor reads");
        assert_error(push(&monitor, now, None, None), Status::Invalid, "both null");
    }
    assert_eq!(capmatch_monitor_finish(Some(&monitor)), Status::Ok);
    assert_error(push(&monitor, 2.0 * UPTIME, Some([0.0; 3]), None), Status::Invalid, "has finished");

    let events: Vec<String> = std::iter::from_fn(|| next_event(&monitor)).collect();
    assert!(matches!(&events[..], [fall] if fall.starts_with(r#"{"event":"fall","at_s":6.0,"#)), "{events:?}");
}

#[test]
fn a_needed_sensor_that_never_starts_is_named() {
    let monitor = fall_monitor();
    assert_eq!(push(&monitor, UPTIME, None, Some([0.0; 3])), Status::Ok);
    assert_error(push(&monitor, UPTIME + 11.0, None, Some([0.0; 3])), Status::Invalid, "needs acceleration");
    assert_eq!(push(&monitor, UPTIME + 12.0, Some([0.0; 3]), None), Status::Ok);
}

#[test]
fn a_folder_has_one_handle_at_a_time_however_it_is_spelled() {
    let folder = tempfile::tempdir().unwrap();
    std::fs::create_dir(folder.path().join("inner")).unwrap();
    let first = Claim::on(folder.path()).unwrap();
    assert!(Claim::on(&folder.path().join("inner/..")).is_err());
    drop(first);
    assert!(Claim::on(folder.path()).is_ok());
}

fn fall_monitor() -> Box<Monitor> {
    let mut out = MaybeUninit::uninit();
    // SAFETY: a call that succeeds leaves a boxed monitor in `out`.
    unsafe {
        assert_eq!(capmatch_monitor_new(None, 100.0, FALLS.as_ptr(), Some(&mut out)), Status::Ok);
        Box::from_raw(out.assume_init())
    }
}

fn push(monitor: &Monitor, seconds: f64, acceleration: Option<[f32; 3]>, rotation_rate: Option<[f32; 3]>) -> Status {
    let pointer = |axes: &Option<[f32; 3]>| axes.as_ref().map_or(null(), |axes| axes.as_ptr());
    // SAFETY: each pointer is null or three floats that outlive the call.
    unsafe { capmatch_monitor_push(Some(monitor), seconds, pointer(&acceleration), pointer(&rotation_rate)) }
}

fn next_event(monitor: &Monitor) -> Option<String> {
    let mut out = MaybeUninit::<*mut c_char>::uninit();
    assert_eq!(capmatch_monitor_next_event(Some(monitor), Some(&mut out)), Status::Ok);
    // SAFETY: the call left null or a string in `out`, which is copied before it is freed.
    unsafe {
        let event = text(out.assume_init(), "the event").ok().map(String::from);
        capmatch_string_free(out.assume_init());
        event
    }
}

#[track_caller]
fn assert_error(status: Status, expected: Status, words: &str) {
    // SAFETY: it is always a string, and this thread makes no call while it is read.
    let message = unsafe { CStr::from_ptr(capmatch_last_error()) }.to_str().unwrap();
    assert!(status == expected && message.contains(words), "{status:?}: {message}");
}

const FALLS: &CStr = cr#"{"falls": true}"#;
const UPTIME: f64 = 86_400.25;
