//! The headers and habits of apps and devices.

use super::*;
use crate::GRAVITY;
use crate::testing::{axes, both, clock, table, zip_of};

/// 14 March 2024, 10:00:00
const START: f64 = 1_710_410_400.0;
const TEN: u32 = 36_000;
const DOWN: [f64; 3] = [0.0, 0.96, 0.28];
const DEGREES: f64 = 180.0 / std::f64::consts::PI;

fn linear(values: [f64; 6]) -> [f64; 3] {
    [0, 1, 2].map(|axis| values[axis] - DOWN[axis])
}

#[track_caller]
fn starts_at(report: &Report, wall_seconds: f64) {
    let found = report.calendar.as_ref().expect("it has a wall clock").wall_seconds(0.0);
    assert!((found - wall_seconds).abs() < 0.01, "starts {} s late", found - wall_seconds);
}

#[test]
fn phyphox_zip_with_sensors_at_two_rates() {
    let file = |sensor: &str, unit: &str, rate_hz, first: usize, scale| {
        let header = format!(r#""Time (s)","{sensor} x ({unit})","{sensor} y ({unit})","{sensor} z ({unit})""#);
        table(&header, rate_hz, |seconds, values| format!("{seconds:E},{}", axes(&values[first..], scale)))
    };
    let times =
        "event,experiment time,system time,system time text\nSTART,0,1.7e9,\"2024-03-14 10:00:00.000 UTC+01:00\"\n";
    let archive = zip_of(&[
        ("Accelerometer.csv", file("Acceleration", "m/s^2", 200, 0, GRAVITY)),
        ("Gyroscope.csv", file("Gyroscope", "rad/s", 47, 3, 1.0)),
        ("Linear Acceleration.csv", file("Linear Acceleration", "m/s^2", 100, 0, 0.1)),
        ("meta/time.csv", times.into()),
    ]);
    starts_at(&is_the_walk(cut_files(&[("export.zip", archive)], 6, "")), START);
}

#[test]
fn sensor_logger_has_gravity_apart_and_its_axes_backwards() {
    let file = |pick: fn([f64; 6]) -> [f64; 3], scale| {
        table("time,seconds_elapsed,z,y,x", 100, |seconds, values| {
            let [x, y, z] = pick(values);
            format!("{:.0},{seconds},{}", (START + seconds) * 1e9, axes(&[z, y, x], scale))
        })
    };
    let files = [
        ("Accelerometer.csv", file(linear, GRAVITY)),
        ("Gravity.csv", file(|_| DOWN, GRAVITY)),
        ("Gyroscope.csv", file(|values| [values[3], values[4], values[5]], 1.0)),
        ("Magnetometer.csv", file(|_| DOWN, 45.0)),
        ("Metadata.csv", "version,device name,recording timezone\n3,Pixel,UTC\n".into()),
    ];
    let report = is_the_walk(cut_files(&files, 6, ""));
    starts_at(&report, START);
    assert!(report.warnings.is_empty() && !report.calendar.unwrap().lacks_time_zone());
    refuses(cut_files(&files[..1], 3, ""), "no gravity");

    let folder = write_files(&files);
    let named_alone = Recording::open_for(folder.path().join("Accelerometer.csv"), &format(6), &options("")).unwrap();
    assert!(named_alone.inspect().unwrap().gravity_included);
}

#[test]
fn physics_toolbox_prefers_g_force_to_linear() {
    let text = table("# sensor:multi_record\ntime,ax,ay,az,gFx,gFy,gFz,TgF,wx,wy,wz,", 50, |seconds, values| {
        let time = clock(TEN, seconds).replace('.', ":0");
        format!("{time},{},{},1,{},", axes(&linear(values), GRAVITY), axes(&values, 1.0), axes(&values[3..], 1.0))
    });
    assert!(is_the_walk(cut(text, "")).warnings.is_empty());
}

#[test]
fn androsensor_in_a_code_page() {
    let triad = |name: &str, unit: &str| ["X", "Y", "Z"].map(|axis| format!("{name} {axis} ({unit})")).join(",");
    let sensors = [triad("GRAVITY", "m/s²"), triad("ACCELEROMETER", "m/s²"), triad("GYROSCOPE", "rad/s")].join(",");
    let text =
        table(&format!("sep=,\n{sensors},Time since start in ms ,YYYY-MO-DD HH-MI-SS_SSS"), 50, |seconds, values| {
            format!(
                "{},{},{:.0},2024-03-14 {}",
                axes(&DOWN, GRAVITY),
                both(values),
                seconds * 1e3 + 7.0,
                clock(TEN, seconds).replace('.', ":")
            )
        });
    starts_at(&is_the_walk(cut(encoding_rs::WINDOWS_1252.encode(&text.replace(',', ";")).0, "")), START);
}

#[test]
fn ios_sensorlog_is_timed_by_the_accelerometer() {
    let header = "loggingTime(txt),locationTimestamp_since1970(s),accelerometerTimestamp_sinceReboot(s),\
        accelerometerAccelerationX(G),accelerometerAccelerationY(G),accelerometerAccelerationZ(G),\
        gyroRotationX(rad/s),gyroRotationY(rad/s),gyroRotationZ(rad/s),motionQuaternionX(R),motionQuaternionY(R),motionQuaternionZ(R)";
    let text = table(header, 100, |seconds, values| {
        let times =
            format!("2024-03-14 {} +0100,{},{}", clock(TEN, seconds), START + seconds.floor(), 8000.0 + seconds);
        format!("{times},{},{},0,0,1", axes(&values, -1.0), axes(&values[3..], 1.0))
    });
    starts_at(&is_the_walk(cut(&text, "--accel-unit=-g")), START);
    warns(&cut(&text, "").unwrap().1, "opposite sign");
}

#[test]
fn metawear_files_are_joined_on_their_epoch() {
    let file = |unit: &str, rate_hz, first: usize, scale| {
        let header = format!("epoch (ms),time (01:00),elapsed (s),x-axis ({unit}),y-axis ({unit}),z-axis ({unit})");
        table(&header, rate_hz, |seconds, values| {
            let epoch = (START - 3600.0 + seconds) * 1e3;
            format!(
                "{epoch:.0},2024-03-14T{},{},{}",
                clock(TEN, seconds),
                seconds + first as f64,
                axes(&values[first..], scale)
            )
        })
    };
    let files = [
        ("A_MetaWear_2024-03-14T10.00.00.165_C4_Accelerometer_50.000Hz_1.4.4.csv", file("g", 50, 0, 1.0)),
        ("A_MetaWear_2024-03-14T10.00.00.165_C4_Gyroscope_100.000Hz_1.4.4.csv", file("deg/s", 100, 3, DEGREES)),
    ];
    starts_at(&is_the_walk(cut_files(&files, 6, "")), START);
}

#[test]
fn xsens_counts_in_two_units_and_overflows() {
    let header = "PacketCounter,SampleTimeFine,Acc_X,Acc_Y,Acc_Z,Gyr_X,Gyr_Y,Gyr_Z";
    let dot = table(&format!("sep=,\nOutputRate:,60Hz\n\n{header}"), 60, |seconds, values| {
        let fine = ((seconds * 1e6) as u32).wrapping_add(u32::MAX - 3_000_000);
        format!("1,{fine},{},{}", axes(&values, GRAVITY), axes(&values[3..], DEGREES))
    });
    assert!(is_the_walk(cut(dot, "")).warnings.is_empty());
    let manager = |time: fn(f64) -> String| {
        table(&format!("// Update Rate: 100.0Hz\n{header}"), 100, |seconds, values| {
            format!("1,{},{}", time(seconds), both(values))
        })
    };
    is_the_walk(cut(manager(|seconds| format!("{:.0}", seconds * 1e4)).replace(',', "\t"), ""));
    is_the_walk(cut(manager(|_| String::new()).replace(',', "\t"), ""));
}

#[test]
fn shimmer_has_its_units_in_a_row() {
    let names = ["Accel_WR", "Accel_LN", "Gyro"]
        .map(|sensor| ["X", "Y", "Z"].map(|axis| format!("S_{sensor}_{axis}_CAL")).join(","));
    let header =
        format!("\"sep=,\"\nS_Timestamp_Unix_CAL,{},\nms,{}deg/s,deg/s,deg/s,", names.join(","), "m/(s^2),".repeat(6));
    let text = table(&header, 50, |seconds, values| {
        format!("{:E},0,0,9.8,{},{},", (START + seconds) * 1e3, axes(&values, GRAVITY), axes(&values[3..], DEGREES))
    });
    warns(&is_the_walk(cut(text, "")), "two accelerometers");
}

#[test]
fn actigraph_geneactiv_and_empatica_describe_themselves_above_the_table() {
    let actigraph = "--- Data File Created By ActiGraph GT3X+ date format M/d/yyyy at 100 Hz ---,,\nStart Time 10:00:00,,\n\
        Start Date 3/14/2024,,\nEpoch Period (hh:mm:ss) 00:00:00,,\nAccelerometer X,Accelerometer Y,Accelerometer Z";
    let geneactiv = "Device Type,GENEActiv  \nMeasurement Frequency,50.0 Hz\nSubject Notes,\0\0\0\nSensor type,MEMS accelerometer x-axis\n";
    for (format, text) in [
        ("actigraph", table(actigraph, 100, |_, values| axes(&values, 1.0))),
        (
            "geneactiv",
            table(geneactiv, 50, |seconds, values| {
                format!("2024-03-14 {},{},0,0,31.6", clock(TEN, seconds).replace('.', ":"), axes(&values, 1.0))
            }),
        ),
        (
            "empatica-e4",
            table(&format!("{START}, {START}, {START}\n32.0, 32.0, 32.0"), 32, |_, values| axes(&values, 64.0)),
        ),
    ] {
        let files = [("export.csv", text)];
        starts_at(&is_the_walk(cut_files(&files, 3, "")), START);
        assert_eq!(
            Recording::open(write_files(&files).path(), &options("")).unwrap().inspect().unwrap().format,
            format
        );
    }
}

#[test]
fn axivity_is_timed_by_its_blocks_and_not_its_nominal_rate() {
    for (layout, channels) in [(0x30, 3), (0x32, 3), (0x62, 6)] {
        let mut file = cwa(layout);
        starts_at(&is_the_walk(cut_files(&[("walk.cwa", &file)], channels, "")), START);
        file[1024 + 4 * 512 + 99] ^= 1;
        file.truncate(file.len() - 9);
        let (windows, report) = cut_files(&[("walk.cwa", &file)], channels, "").unwrap();
        warns(&report, "damaged blocks left out: 1");
        warns(&report, "cut short");
        assert!(windows.len() < 8);
    }
}

/// At a nominal 100 Hz and a true 98 Hz.
fn cwa(layout: u8) -> Vec<u8> {
    let per_block = [(0x30, 120), (0x32, 80), (0x62, 40)].iter().find(|known| known.0 == layout).unwrap().1;
    let mut file = b"MD\xfc\x03".to_vec();
    file.resize(1024, 0);
    for sequence in 0..1200 / per_block {
        let seconds = |index: u32| f64::from(sequence * per_block + index) / 98.0;
        let fraction = (seconds(0).fract() * 32_768.0) as u16;
        let mut block =
            [&b"AX\xfc\x01"[..], &(0x8000 | fraction).to_le_bytes(), &[0; 4], &sequence.to_le_bytes()].concat();
        block.extend((24 << 26 | 3 << 22 | 14 << 17 | 10 << 12 | seconds(0) as u32).to_le_bytes());
        block.extend([0, 4 << 5 | 5 << 2, 0, 0, 0, 0, 0x4a, layout]);
        block.extend((-((u32::from(fraction) * 100 / 32_768) as i16)).to_le_bytes());
        block.extend((per_block as u16).to_le_bytes());
        for values in (0..per_block).map(|index| walk(seconds(index))) {
            let words = |axes: &[f64], scale: f64| {
                axes.iter().flat_map(|axis| ((axis * scale) as i16).to_le_bytes()).collect::<Vec<_>>()
            };
            block.extend(match layout {
                0x30 => (0..3)
                    .fold(1 << 30, |bits, axis| bits | ((values[axis] * 128.0) as i32 & 0x3ff) << (10 * axis))
                    .to_le_bytes()
                    .into(),
                0x32 => words(&values[..3], 4096.0),
                _ => [words(&values[3..], DEGREES * 32_768.0 / 250.0), words(&values[..3], 4096.0)].concat(),
            });
        }
        let sum = block.as_chunks().0.iter().fold(0_u16, |sum, &word| sum.wrapping_sub(u16::from_le_bytes(word)));
        file.extend(block.into_iter().chain(sum.to_le_bytes()));
    }
    file
}
