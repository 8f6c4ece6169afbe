//! Samples in, events out, with no I/O.
//!
//! The two care modes are those of Zahin, Tan and Hu (2019), section 3.1: a risky activity either arms fall
//! detection on the device, or is reported to a monitoring centre.

use std::collections::VecDeque;

use capmatch_learn::{Model, Recogniser};
use capmatch_signals::{Cutter, Sample, WindowFormat, find_class};
use serde::{Deserialize, Serialize};

use super::falls::{self, Thresholds};

/// What to watch out for.
#[derive(clap::Args, Default, Deserialize)]
#[serde(default, deny_unknown_fields)]
#[command(next_help_heading = "Care (this is not a medical device)", about = None, long_about = None)]
pub struct Care {
    /// Detect falls all the time
    #[arg(long)]
    pub falls: bool,
    /// Detect falls during these activities, and for 30 s after
    #[arg(long, value_name = "A,B", value_delimiter = ',', conflicts_with = "falls", requires = "model")]
    pub arm_on: Vec<String>,
    /// Raise an alert when one of these activities begins
    #[arg(long, value_name = "A,B", value_delimiter = ',', requires = "model")]
    pub report_on: Vec<String>,
    #[command(flatten)]
    pub thresholds: Thresholds,
}

/// Times are seconds from the first sample.
#[derive(Clone, Debug, PartialEq, Serialize)]
#[serde(tag = "event", rename_all = "snake_case")]
pub enum Event {
    Activity { start_s: f64, end_s: f64, activity: String, confidence: f64 },
    Gap { start_s: f64, end_s: f64 },
    Armed { at_s: f64, activity: String },
    Disarmed { at_s: f64 },
    Risk { at_s: f64, activity: String },
    Fall { at_s: f64, impact_g: f64, jolt_g: f64, tilt_degrees: f64 },
}

#[derive(Debug, thiserror::Error)]
pub enum MonitorError {
    #[error("the model knows no activity {name:?}; it knows {known}")]
    UnknownActivity { name: String, known: String },
    #[error("a fall's least jolt must be from 0.5 to 8 g, and its least tilt from 10 to 90 degrees")]
    Thresholds,
    #[error(transparent)]
    Signals(#[from] capmatch_signals::Error),
}

pub struct Monitor {
    activities: Option<Activities>,
    falls: Option<Cutter>,
    thresholds: Thresholds,
    is_always_armed: bool,
    /// When the last activity that arms fall detection ended, while it is armed.
    armed_by: Option<f64>,
    events: VecDeque<Event>,
}

impl Monitor {
    /// `cutter` makes a cutter for the samples that will be pushed.
    pub fn new(
        model: Option<&Model>,
        care: &Care,
        mut cutter: impl FnMut(&WindowFormat) -> capmatch_signals::Result<Cutter>,
    ) -> Result<Self, MonitorError> {
        if !care.thresholds.are_sensible() {
            return Err(MonitorError::Thresholds);
        }
        let activities = model.map(|model| Activities::new(model, care, cutter(&model.format)?)).transpose()?;
        let falls = care.detects_falls().then(|| cutter(&falls::format())).transpose()?;
        Ok(Self {
            activities,
            falls,
            thresholds: care.thresholds,
            is_always_armed: care.falls,
            armed_by: None,
            events: VecDeque::new(),
        })
    }

    pub fn handle_sample(&mut self, sample: &Sample) {
        self.with_cutters(|cutter| cutter.push(sample));
    }

    pub fn handle_end(&mut self) {
        self.with_cutters(Cutter::finish);
    }

    pub fn poll_event(&mut self) -> Option<Event> {
        self.events.pop_front()
    }

    fn with_cutters(&mut self, mut feed: impl FnMut(&mut Cutter)) {
        if let Some(activities) = &mut self.activities {
            feed(&mut activities.cutter);
            while activities.recognise_next(&mut self.armed_by, &mut self.events).is_some() {}
        }
        let Some(cutter) = &mut self.falls else { return };
        feed(cutter);
        while let Some(window) = cutter.next_window() {
            let is_armed = self.is_always_armed || self.armed_by.is_some();
            if let Some(fall) = falls::detect(&window, self.thresholds).filter(|_| is_armed) {
                self.events.push_back(Event::Fall {
                    at_s: rounded(fall.seconds),
                    impact_g: rounded(fall.impact_g.into()),
                    jolt_g: rounded(fall.jolt_g.into()),
                    tilt_degrees: rounded(fall.tilt_degrees.into()),
                });
            }
        }
    }
}

impl Care {
    pub fn detects_falls(&self) -> bool {
        self.falls || !self.arm_on.is_empty()
    }
}

impl Event {
    pub(crate) fn is_alert(&self) -> bool {
        matches!(self, Self::Risk { .. } | Self::Fall { .. })
    }
}

struct Activities {
    cutter: Cutter,
    recogniser: Recogniser,
    classes: Vec<String>,
    window_seconds: f64,
    arming: Vec<usize>,
    reported: Vec<usize>,
    /// The last window's end and class.
    last: Option<(f64, usize)>,
    /// When a reported activity was last seen to go on.
    last_risk: f64,
}

impl Activities {
    fn new(model: &Model, care: &Care, cutter: Cutter) -> Result<Self, MonitorError> {
        let class = |name: &String| {
            find_class(&model.classes, name)
                .ok_or_else(|| MonitorError::UnknownActivity { name: name.clone(), known: model.classes.join(", ") })
        };
        Ok(Self {
            cutter,
            recogniser: Recogniser::new(model),
            classes: model.classes.clone(),
            window_seconds: model.format.window_seconds(),
            arming: care.arm_on.iter().map(class).collect::<Result<_, _>>()?,
            reported: care.report_on.iter().map(class).collect::<Result<_, _>>()?,
            last: None,
            last_risk: f64::NEG_INFINITY,
        })
    }

    /// None if no window is ready.
    fn recognise_next(&mut self, armed_by: &mut Option<f64>, events: &mut VecDeque<Event>) -> Option<()> {
        let window = self.cutter.next_window()?;
        let prediction = self.recogniser.predict(window.values);
        let (start_s, end_s) = (rounded(window.start_seconds), rounded(window.start_seconds + self.window_seconds));
        let (class, activity) = (prediction.class, || self.classes[prediction.class].clone());
        let last = self.last.replace((end_s, class));
        events.extend(
            last.filter(|_| !window.continues_chain).map(|(since, _)| Event::Gap { start_s: since, end_s: start_s }),
        );
        events.push_back(Event::Activity {
            start_s,
            end_s,
            activity: activity(),
            confidence: rounded(prediction.confidence.into()),
        });

        if self.arming.contains(&class) {
            events
                .extend(armed_by.replace(end_s).is_none().then(|| Event::Armed { at_s: end_s, activity: activity() }));
        } else if armed_by.take_if(|since| end_s - *since > HOLD_SECONDS).is_some() {
            events.push_back(Event::Disarmed { at_s: end_s });
        }
        // Arming costs nothing, but a report calls a person: it takes two windows in a row, and comes once a spell.
        if self.reported.contains(&class)
            && window.continues_chain
            && last.is_some_and(|last| self.reported.contains(&last.1))
        {
            events.extend(
                (end_s - self.last_risk > HOLD_SECONDS).then(|| Event::Risk { at_s: end_s, activity: activity() }),
            );
            self.last_risk = end_s;
        }
        Some(())
    }
}

fn rounded(value: f64) -> f64 {
    (value * 1e3).round() / 1e3
}

const HOLD_SECONDS: f64 = 30.0;

#[cfg(test)]
mod tests {
    use super::*;

    /// The wearer tips by `degrees` in the half second before a blow of `blow_g` at 6 s.
    fn falls(degrees: f32, blow_g: f32, shaking_after_g: f32) -> Vec<Event> {
        falls_from_row(0, degrees, blow_g, shaking_after_g)
    }

    fn falls_from_row(first: i32, degrees: f32, blow_g: f32, shaking_after_g: f32) -> Vec<Event> {
        let mut monitor =
            Monitor::new(None, &Care { falls: true, ..Care::default() }, |format| Cutter::new(format, 100.0)).unwrap();
        for row in first..1200 {
            let seconds = row as f32 / 100.0;
            let (sin, cos) = (degrees.to_radians() * (2.0 * seconds - 11.0).clamp(0.0, 1.0)).sin_cos();
            let shaking = if seconds > 6.3 { shaking_after_g * (15.0 * seconds).sin() } else { 0.0 };
            let size = 1.0 + blow_g * (-((seconds - 6.0) / 0.04).powi(2)).exp() + shaking;
            monitor.handle_sample(&Sample::new(f64::from(row) / 100.0, Some([size * sin, 0.0, size * cos]), None));
        }
        monitor.handle_end();
        std::iter::from_fn(|| monitor.poll_event()).collect()
    }

    #[test]
    fn a_fall_raises_one_alert() {
        assert!(matches!(falls(85.0, 3.0, 0.0)[..], [Event::Fall { at_s: 6.0, tilt_degrees: 84.5..85.5, .. }]));
    }

    #[test]
    fn a_fall_soon_after_the_samples_begin_raises_one_alert() {
        for first in (200..500).step_by(14) {
            assert!(matches!(falls_from_row(first, 85.0, 3.0, 0.0)[..], [Event::Fall { at_s: 6.0, .. }]), "{first}");
            assert_eq!(falls_from_row(first, 10.0, 3.0, 0.0), [], "{first}");
        }
    }

    #[test]
    fn a_jump_lying_down_and_running_on_raise_none() {
        assert_eq!([falls(10.0, 3.0, 0.0), falls(90.0, 0.5, 0.0), falls(85.0, 3.0, 0.6)], [[], [], []]);
    }
}
