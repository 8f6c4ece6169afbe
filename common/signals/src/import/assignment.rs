//! Which of a recording's files gives each channel.

use super::cutter::channel_slots;
use super::reader::Survey;
use super::sample::{Sensor, Track};
use crate::{AccelUnit, Fault, Result};

/// For each file, the tracks to read from it to make `channels`.
pub fn assign(surveys: &[&Survey], channels: &[String]) -> Result<Vec<Vec<Track>>> {
    let find = |slot: usize| surveys.iter().enumerate().find_map(|(index, survey)| Some((index, survey.track(slot)?)));
    let mut assigned = vec![Vec::new(); surveys.len()];
    for (channel, (slot, _)) in channels.iter().zip(channel_slots(channels)?) {
        let is_total = slot == Sensor::Accel.slot();
        let found = match (find(slot), find(Sensor::Linear.slot()), find(Sensor::Gravity.slot())) {
            (Some(found), ..) => vec![found],
            (None, Some(linear), Some(gravity)) if is_total => vec![linear, gravity],
            (None, Some(_), None) if is_total => return Err(Fault::NoGravity.at(&surveys[0].path)),
            _ => {
                let lacking = match Sensor::of_channel(channel) {
                    Some((Sensor::Gyro, _)) => format!("gyroscope ({channel})"),
                    Some((Sensor::Accel, _)) => format!("accelerometer ({channel})"),
                    _ => format!("channel {channel}"),
                };
                return Err(Fault::MissingChannel { lacking, needed: channels.join(", ") }.at(&surveys[0].path));
            }
        };
        for (index, track) in found {
            if !assigned[index].contains(&track) {
                assigned[index].push(track);
            }
        }
    }
    Ok(assigned)
}

/// Acceleration without gravity has no size to tell its unit by. An app writes it in the unit of its gravity.
pub fn guess_acceleration_scale(survey: &Survey, all: &[&Survey], warnings: &mut Vec<String>) -> f64 {
    let scale = all.iter().find_map(|survey| survey.gravity_scale);
    if scale.is_none() && survey.format != "xsens" {
        let path = survey.path.display();
        warnings
            .push(format!("{path}: nothing tells the unit of acceleration, so m/s2 is taken; --accel-unit settles it"));
    }
    scale.unwrap_or(AccelUnit::METRES_PER_SECOND_SQUARED.g())
}
