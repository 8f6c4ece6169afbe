//! Which columns hold each sensor, in what unit, and whether gravity is in them.

use super::columns::{Triad, Unit, triads};
use super::layout::Layout;
use super::pace::median;
use super::sample::{Sensor, magnitude};
use super::timing::cell;
use crate::{AccelUnit, Fault, GyroUnit, ReadOptions};

pub struct SensorColumns {
    pub sensor: Sensor,
    pub columns: [usize; 3],
    /// To g or rad/s. None where nothing in the file tells: for rotation, and for acceleration without gravity.
    pub scale: Option<f64>,
    stem: String,
}

/// At most one set of columns for each sensor, judged on the first `rows`, which are `step_seconds` apart.
pub fn find(
    layout: &Layout,
    rows: &[Vec<&[u8]>],
    step_seconds: f64,
    file_name: &str,
    options: &ReadOptions,
    warnings: &mut Vec<String>,
) -> Result<Vec<SensorColumns>, Fault> {
    let all = triads(&layout.names);
    let mut named: Vec<(&Triad, Option<Sensor>)> =
        all.iter().map(|triad| (triad, triad.sensor(&all, file_name))).collect();
    // Calibrated columns come first. The order of the columns in the file decides nothing.
    named.sort_by_key(|(triad, sensor)| {
        (sensor.is_none(), triad.stem.contains("uncal"), triad.unit.is_none(), triad.stem.clone())
    });
    let (mut found, mut refusal) = (Vec::<SensorColumns>::new(), None);
    for (triad, sensor) in named {
        let read = |row: &Vec<&[u8]>| {
            let [x, y, z] =
                triad.columns.map(|column| layout.dialect.number(cell(row, column)).map(|value| value as f32));
            Some([x?, y?, z?])
        };
        let values: Vec<[f32; 3]> = rows.iter().filter_map(read).collect();
        let has = |wanted: Sensor| found.iter().find(|known| known.sensor == wanted);
        let sizes = Sizes::of(&values, step_seconds * rows.len() as f64 / values.len().max(1) as f64);
        let mut notes = Vec::new();
        let judged = match sensor {
            Some(_) if values.is_empty() => Err(Fault::NoNumbers),
            Some(Sensor::Gyro) => {
                Ok((Sensor::Gyro, options.gyro_unit.or(gyro_unit(triad)).map(GyroUnit::radians_per_second)))
            }
            Some(Sensor::Magnetic) => Ok((Sensor::Magnetic, Some(1.0))),
            Some(sensor) => judge_acceleration(sensor, triad, sizes, options, &mut notes),
            // Columns named for where the sensor is worn, such as `thigh_x`, are known by gravity alone.
            None => match sizes
                .and_then(Sizes::unit_by_gravity)
                .filter(|_| !is_orientation(triad) && found.iter().all(|known| !known.sensor.is_acceleration()))
            {
                Some(unit) => {
                    notes.push(format!(
                        "the {} columns are taken as acceleration in {unit}; --columns settles it",
                        triad.stem
                    ));
                    Ok((Sensor::Accel, Some(options.accel_unit.unwrap_or(unit).g())))
                }
                None => continue,
            },
        };
        match judged {
            Err(fault) if sensor.is_some_and(Sensor::is_acceleration) => refusal = refusal.or(Some(fault)),
            Err(_) => {}
            Ok((sensor, scale)) => match has(sensor) {
                Some(used) if sensor == Sensor::Accel => {
                    warnings.push(format!(
                        "of two accelerometers, {} is read and {} is not; --columns chooses",
                        used.stem, triad.stem
                    ));
                }
                Some(_) => {}
                None => {
                    warnings.append(&mut notes);
                    found.push(SensorColumns { sensor, columns: triad.columns, scale, stem: triad.stem.clone() });
                }
            },
        }
    }
    match refusal {
        Some(fault) if found.iter().all(|known| !known.sensor.is_acceleration()) => Err(fault),
        _ if found.is_empty() => Err(Fault::NoSensor),
        _ => Ok(found),
    }
}

fn gyro_unit(triad: &Triad) -> Option<GyroUnit> {
    if let Some(Unit::Gyro(unit)) = triad.unit { Some(unit) } else { None }
}

/// Quaternions, angles and positions have three axes too.
fn is_orientation(triad: &Triad) -> bool {
    triad.stem == "q"
        || ["quat", "euler", "orient", "angle", "rot", "pos", "vel", "heading"]
            .iter()
            .any(|word| triad.stem.contains(word))
}

/// The name says what the columns should be; their size says what they are.
fn judge_acceleration(
    named: Sensor,
    triad: &Triad,
    sizes: Option<Sizes>,
    options: &ReadOptions,
    notes: &mut Vec<String>,
) -> Result<(Sensor, Option<f64>), Fault> {
    let in_header = if let Some(Unit::Accel(unit)) = triad.unit { Some(unit) } else { None };
    let Some(sizes) = sizes else {
        return Ok((named, options.accel_unit.or(in_header).map(AccelUnit::g)));
    };
    let by_gravity = sizes.unit_by_gravity();
    let unit = match (options.accel_unit, in_header, by_gravity) {
        (Some(stated), ..) => stated,
        (None, Some(header), Some(evident)) if named != Sensor::Linear && !sizes.is_gravity_in(header) => {
            return Err(Fault::ConflictingUnit { header, evident });
        }
        (None, Some(header), _) => header,
        (None, None, Some(evident)) if named != Sensor::Linear || sizes.steady > 5.0 => {
            if ![AccelUnit::G, AccelUnit::METRES_PER_SECOND_SQUARED].contains(&evident) {
                notes.push(format!(
                    "acceleration is taken to be in {evident}, from the size of gravity; --accel-unit settles it"
                ));
            }
            evident
        }
        (None, None, _) if named == Sensor::Linear || sizes.steady < 0.5 * sizes.median.max(1.0) => {
            return Ok((Sensor::Linear, None));
        }
        (None, None, _) => return Err(Fault::UnknownUnit { size: sizes.median }),
    };
    let steady_g = sizes.steady * unit.g().abs();
    if steady_g > 3.0 {
        notes.push(format!("read as {unit}, the acceleration stays near {steady_g:.1} g; check --accel-unit"));
    }
    let sensor = match named {
        // Robotics calls acceleration linear to tell it from angular, and leaves gravity in.
        Sensor::Linear if sizes.is_gravity_in(unit) && steady_g > 0.85 => Sensor::Accel,
        Sensor::Accel if steady_g < 0.4 => Sensor::Linear,
        named => named,
    };
    Ok((sensor, Some(unit.g())))
}

/// Magnitudes, in the file's unit.
#[derive(Clone, Copy)]
struct Sizes {
    median: f64,
    /// The median over each second's mean vector. Movement averages out of it, and gravity does not.
    steady: f64,
}

impl Sizes {
    /// None if the sensor has read nothing but zeros.
    fn of(values: &[[f32; 3]], step_seconds: f64) -> Option<Self> {
        let live: Vec<[f32; 3]> = values.iter().copied().filter(|axes| *axes != [0.0; 3]).collect();
        let mean = |second: &[[f32; 3]]| {
            [0, 1, 2].map(|axis| second.iter().map(|axes| axes[axis]).sum::<f32>() / second.len() as f32)
        };
        let seconds = live.chunks((1.0 / step_seconds).max(4.0) as usize);
        Some(Self {
            median: median(&mut live.iter().map(|&axes| magnitude(axes).into()).collect::<Vec<_>>())?,
            steady: median(&mut seconds.map(|second| magnitude(mean(second)).into()).collect::<Vec<_>>())?,
        })
    }

    fn is_gravity_in(self, unit: AccelUnit) -> bool {
        (0.5..1.7).contains(&(self.steady * unit.g().abs())) && self.steady > 0.4 * self.median
    }

    fn unit_by_gravity(self) -> Option<AccelUnit> {
        let counts = [64.0, 256.0, 512.0, 2048.0, 4096.0, 8192.0, 16_384.0].map(AccelUnit::counts_per_g);
        let exact = counts.into_iter().find(|unit| (0.88..1.12).contains(&(self.steady * unit.g())));
        exact.or([AccelUnit::G, AccelUnit::METRES_PER_SECOND_SQUARED, AccelUnit::MILLI_G]
            .into_iter()
            .find(|&unit| self.is_gravity_in(unit)))
    }
}
