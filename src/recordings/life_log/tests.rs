use super::*;
use crate::recordings::track::Seen;

/// Windows of 20 s, one every 10 s. Each run is its start, its length in windows, and the chance of class 0.
fn track(runs: &[(f64, usize, f32, Option<[f32; 3]>)]) -> Track {
    let mut track = Track { windows: Vec::new(), probabilities: Vec::new(), class_count: 3, hop_seconds: 10.0 };
    for &(start, count, chance, at_rest) in runs {
        for start_seconds in (0..count).map(|index| start + 10.0 * index as f64) {
            let continues_chain = track.windows.last().is_some_and(|last| last.start_seconds + 10.0 == start_seconds);
            track.windows.push(Seen { start_seconds, continues_chain, at_rest });
            track.probabilities.extend([chance, 0.6 * (1.0 - chance), 0.4 * (1.0 - chance)]);
        }
    }
    track
}

fn outline(track: &Track) -> Vec<(f64, f64, State)> {
    bouts(track, 20.0, 0.5).into_iter().map(|bout| (bout.start, bout.end, bout.state)).collect()
}

#[test]
fn a_doubtful_window_is_smoothed_over_but_a_gap_and_a_doubtful_stretch_are_marked() {
    let track = track(&[(0.0, 5, 0.9, None), (50.0, 1, 0.3, None), (60.0, 4, 0.9, None), (500.0, 3, 0.25, None)]);
    assert_eq!((track.classes()[5], track.smoothed_classes()[5]), (1, 0));
    assert_eq!(
        outline(&track),
        [(0.0, 110.0, State::Activity(0)), (110.0, 500.0, State::Gap), (500.0, 540.0, State::Uncertain)]
    );
}

#[test]
fn an_hour_without_any_movement_is_not_worn_but_a_sleeper_who_turns_is() {
    let (flat, side) = (Some([0.0, 0.0, 1.0]), Some([1.0, 0.0, 0.0]));
    let left_out = outline(&track(&[(0.0, 3, 0.9, None), (30.0, 400, 0.9, flat)]));
    assert_eq!(left_out, [(0.0, 35.0, State::Activity(0)), (35.0, 4040.0, State::NotWorn)]);
    assert_eq!(
        outline(&track(&[(0.0, 300, 0.9, flat), (3000.0, 300, 0.9, side)])),
        [(0.0, 6010.0, State::Activity(0))]
    );
}

#[test]
fn minutes_are_split_at_midnight_and_names_stay_text() {
    let bouts = bouts(&track(&[(86_100.0, 89, 0.9, None), (1e9, 5, 0.9, None)]), 20.0, 0.5);
    let log = LifeLog { classes: vec!["=HYPERLINK(\"x\",<b>)".into()], bouts, calendar: None };
    let (days, name) = (log.days(), r#""'=HYPERLINK(""x"",<b>)""#);
    let table = log.days_table(&days);
    assert!(
        table.contains(&format!("1,activity,{name},5.00\n1,gap,,1435.00\n2,activity,{name},10.00\n2,gap,,1430.00\n")),
        "{table}"
    );
    assert_eq!(days.len(), 3);
    assert!(!timeline::page(&log, &days, "<b>").contains("<b>"));
}
