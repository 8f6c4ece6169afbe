//! Samples in, events out: the monitor of `capmatch client watch`.

use std::ffi::c_char;
use std::mem::MaybeUninit;
use std::sync::Mutex;

use capmatch_client::live::{self, Care};
use capmatch_signals::{Cutter, GRAVITY, Sample};

use crate::boundary::{Error, Status, free, give, guard, lock, required, text, to_handle, to_json};
use crate::model::Model;

/// Recognises activities and falls in one wearer's samples. It uses no file, network or thread.
pub struct Monitor {
    stream: Mutex<Stream>,
}

/// Makes a monitor for sensors that give about `rate_hz` samples a second.
///
/// `care` is null, or a JSON object with any of `"falls": true`, `"arm_on": [activities]` and
/// `"report_on": [activities]`. `model` may be null if only falls are wanted.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn capmatch_monitor_new(
    model: Option<&Model>,
    rate_hz: f64,
    care: *const c_char,
    out: Option<&mut MaybeUninit<*mut Monitor>>,
) -> Status {
    give(out, || {
        // SAFETY: the header's rule for strings.
        let care = if care.is_null() { "{}" } else { unsafe { text(care, "care") }? };
        let care = serde_json::from_str(care).map_err(|error| Error::invalid(format_args!("care: {error}")))?;
        let stream = Stream::new(model.map(|model| &model.trained), rate_hz, &care)?;
        Ok(to_handle(Monitor { stream: Mutex::new(stream) }))
    })
}

/// Hands over what the sensors read at one moment. `seconds` is from any clock that never goes back.
///
/// `acceleration` is x, y and z in m/s^2, gravity included, and `rotation_rate` in rad/s. Either may be null, so
/// sensors can be pushed apart. The monitor stays usable after CAPMATCH_STATUS_INVALID.
#[unsafe(no_mangle)]
pub unsafe extern "C" fn capmatch_monitor_push(
    monitor: Option<&Monitor>,
    seconds: f64,
    acceleration: *const f32,
    rotation_rate: *const f32,
) -> Status {
    guard(|| {
        // SAFETY: the header asks for null or three floats.
        let readings = [acceleration, rotation_rate].map(|axes| unsafe { axes.cast::<[f32; 3]>().as_ref() }.copied());
        lock(&required(monitor, "monitor")?.stream)?.push(seconds, readings)
    })
}

/// Says that no more samples will come, which may complete a last window.
#[unsafe(no_mangle)]
pub extern "C" fn capmatch_monitor_finish(monitor: Option<&Monitor>) -> Status {
    guard(|| {
        let mut stream = lock(&required(monitor, "monitor")?.stream)?;
        stream.is_finished = true;
        stream.monitor.handle_end();
        Ok(())
    })
}

/// Gives the oldest unread event as a JSON object, or null if there is none. Times count from the first sample.
#[unsafe(no_mangle)]
pub extern "C" fn capmatch_monitor_next_event(
    monitor: Option<&Monitor>,
    out: Option<&mut MaybeUninit<*mut c_char>>,
) -> Status {
    give(out, || to_json(lock(&required(monitor, "monitor")?.stream)?.monitor.poll_event()))
}

/// Null is allowed.
#[unsafe(no_mangle)]
pub extern "C" fn capmatch_monitor_free(monitor: Option<Box<Monitor>>) {
    free(monitor);
}

/// Checks what an app pushes, because the monitor drops in silence whatever it cannot use.
struct Stream {
    monitor: live::Monitor,
    first_seconds: Option<f64>,
    /// These are in the order of [`SENSORS`].
    last_seconds: [Option<f64>; 2],
    is_needed: [bool; 2],
    is_finished: bool,
}

impl Stream {
    fn new(model: Option<&capmatch_learn::Model>, rate_hz: f64, care: &Care) -> Result<Self, Error> {
        if model.is_none() && !(care.falls && care.arm_on.is_empty() && care.report_on.is_empty()) {
            return Err(Error::invalid(r#"without a model, care must be {"falls": true}"#));
        }
        if care.falls && !care.arm_on.is_empty() {
            return Err(Error::invalid("care: give falls or arm_on, not both"));
        }
        let monitor = live::Monitor::new(model, care, |format| Cutter::new(format, rate_hz)).map_err(Error::invalid)?;
        let reads =
            |sensor| model.is_some_and(|model| model.format.channels.iter().any(|name| name.starts_with(sensor)));
        let is_needed = [reads("acc_") || care.detects_falls(), reads("gyro_")];
        Ok(Self { monitor, first_seconds: None, last_seconds: [None; 2], is_needed, is_finished: false })
    }

    fn push(&mut self, seconds: f64, readings: [Option<[f32; 3]>; 2]) -> Result<(), Error> {
        self.check(seconds, readings).map_err(Error::invalid)?;
        let elapsed = seconds - *self.first_seconds.get_or_insert(seconds);
        for (last, reading) in self.last_seconds.iter_mut().zip(readings) {
            *last = reading.map(|_| seconds).or(*last);
        }
        let in_g = readings[0].map(|axes| axes.map(|axis| (f64::from(axis) / GRAVITY) as f32));
        self.monitor.handle_sample(&Sample::new(elapsed, in_g, readings[1]));

        let missing = (0..SENSORS.len()).find(|&sensor| self.is_needed[sensor] && self.last_seconds[sensor].is_none());
        missing.filter(|_| elapsed > SENSOR_START_SECONDS).map_or(Ok(()), |sensor| {
            Err(Error::invalid(format_args!("the monitor needs {}, and none has been pushed", SENSORS[sensor])))
        })
    }

    fn check(&self, seconds: f64, readings: [Option<[f32; 3]>; 2]) -> Result<(), String> {
        if self.is_finished {
            return Err("the monitor has finished: make another".into());
        }
        if !(-LATEST_SECONDS..LATEST_SECONDS).contains(&seconds) {
            return Err(format!("the time {seconds} is not in seconds"));
        }
        if readings == [None; 2] {
            return Err("acceleration and rotation_rate are both null".into());
        }
        for ((name, reading), last) in SENSORS.iter().zip(readings).zip(self.last_seconds) {
            let Some(axes) = reading else { continue };
            if !axes.iter().all(|axis| axis.abs() < LARGEST_READING) {
                return Err(format!("{name} is {axes:?}, which no sensor reads"));
            }
            if let Some(last) = last.filter(|&last| seconds < last) {
                return Err(format!("the time of {name} went back from {last} to {seconds}: use a monotonic clock"));
            }
        }
        Ok(())
    }
}

const SENSORS: [&str; 2] = ["acceleration", "rotation_rate"];
/// How long one sensor may take to start after the other.
const SENSOR_START_SECONDS: f64 = 10.0;
/// Unix time in seconds stays below this, and in any smaller unit is above it.
const LATEST_SECONDS: f64 = 1e10;
const LARGEST_READING: f32 = 1e6;
