//! Runs the manual's shell blocks on made-up data. `examples.sh` shortens their training.

use std::fs::{self, File};
use std::io::Write;
use std::path::Path;
use std::process::Command;

use capmatch_signals::synthetic;
use capmatch_tests::{Finish, Port, Running, capmatch, record};
use zip::write::SimpleFileOptions;
use zip::{CompressionMethod, ZipWriter};

use crate::{pages, root, shell_lines};

#[test]
fn a_study_is_deployed_as_the_manual_says() {
    let (folder, study, dashboard) = (tempfile::tempdir().unwrap(), Port::reserve(), Port::reserve());
    for (gait, wearer) in (0..).zip(["labelled/ada", "labelled/bo", "north-data", "south-data", "west-data"]) {
        record(&folder.path().join(wearer).join("day.csv"), gait);
    }
    let stand_ins = [
        ("127.0.0.1:7443", &study.address.to_string()[..]),
        ("--host localhost", "--host 127.0.0.1"),
        ("0.0.0.0:9464", &dashboard.address.to_string()),
        ("capmatch revoke", "serve_again; capmatch revoke"),
        ("capmatch backup", "kill $!; wait; capmatch backup"),
        ("capmatch serve study --dashboard", "keeps_running serve study --dashboard"),
    ];
    run(folder.path(), &DEPLOYING, &stand_ins);
}

#[test]
fn every_other_page_runs() {
    let (folder, nobody) = (tempfile::tempdir().unwrap(), Port::reserve());
    let path = |name: &str| folder.path().join(name);
    for (gait, file) in (0..).zip(["study/ada/day.csv", "study/bo/day.csv", "study/cy/wrist.csv", "ada/tuesday.csv"]) {
        record(&path(file), gait);
    }
    uci_har(&path("uci-har.zip"));
    fs::create_dir(path("data")).unwrap();
    let sweeps = root().join("simulations");
    let links = [sweeps.join("sweeps/quick.toml"), sweeps, path("uci-har.zip")];
    for (target, name) in links.into_iter().zip(["grid.toml", "simulations", "data/uci-har"]) {
        std::os::unix::fs::symlink(target, path(name)).unwrap();
    }
    let stand_ins = [
        ("target/release/capmatch demo", "prepare; capmatch demo --out demo"),
        ("target/release/capmatch predict --model runs/NAME", "capmatch predict --model demo"),
        ("sensor-program", "cat today.csv"),
        ("capmatch client watch today.csv", "keeps_running client watch today.csv"),
        ("upstairs,downstairs", "walking"),
        ("https://centre.example.org", &format!("http://{}", nobody.address)),
        ("wrist.cwa", "wrist.csv"),
        ("# then fill in `activity`", "; sed -i 's/,$/,walking/' answers.csv"),
        ("RUN/model.safetensors --data DATA", "demo/model.safetensors --data data"),
        ("/usr/bin/time -v ", ""),
        ("--cohort 100", "--cohort 5"),
        ("| kubectl apply -f -", "| grep Indexed"),
    ];
    let mut others: Vec<_> =
        pages().into_iter().map(|(page, _)| page.strip_prefix(root()).unwrap().to_owned()).collect();
    others.retain(|page| !page.starts_with("deploy") && !DEPLOYING.iter().any(|name| page == Path::new(name)));
    others.sort();
    run(folder.path(), &others, &stand_ins);
}

fn run(folder: &Path, pages: &[impl AsRef<Path>], stand_ins: &[(&str, &str)]) {
    let lines = pages.iter().flat_map(|page| shell_lines(&fs::read_to_string(root().join(page)).unwrap()));
    let lines: Vec<_> = lines.filter(|line| !ELSEWHERE.iter().any(|words| line.contains(words))).collect();
    let mut script = lines.join("\n");
    for (text, stand_in) in stand_ins {
        assert!(script.contains(text), "the manual no longer says {text}");
        script = script.replace(text, stand_in);
    }
    let mut shell = Command::new("timeout");
    shell.args(["140", "bash", "-c", &format!("{}\n{script}\n", include_str!("examples.sh"))]).current_dir(folder);
    shell.env("BINARIES", Path::new(capmatch().get_program()).parent().unwrap()).env("XDG_CACHE_HOME", folder);
    // Should the cache not serve a set, the download goes to a closed port instead of the internet.
    let closed = Port::reserve();
    for variable in ["HTTPS_PROXY", "https_proxy", "ALL_PROXY", "all_proxy"] {
        shell.env(variable, format!("http://{}", closed.address));
    }
    shell.env("NO_PROXY", "127.0.0.1").env("no_proxy", "127.0.0.1");
    Running::start(shell.env_remove("OTEL_EXPORTER_OTLP_ENDPOINT").env_remove("CAPMATCH_DATA")).succeeds();
}

/// Synthetic wearers in that set's layout.
fn uci_har(path: &Path) {
    let mut archive = ZipWriter::new(File::create(path).unwrap());
    let mut add = |name: String, lines: Vec<String>| {
        archive.start_file(name, SimpleFileOptions::default().compression_method(CompressionMethod::Stored)).unwrap();
        writeln!(archive, "{}", lines.join("\n")).unwrap();
    };
    add("activity_labels.txt".into(), (1..=6).map(|class| format!("{class} activity-{class}")).collect());
    for (part, subjects) in [("train", &[1, 3, 5, 6, 7, 8, 22, 27][..]), ("test", &[2])] {
        let wearers: Vec<_> = subjects.iter().map(|&subject| (subject, synthetic::wearer(subject, 0))).collect();
        let mut rows = Vec::new();
        for (subject, wearer) in &wearers {
            let labelled = wearer.labels.iter().zip(wearer.windows.iter()).step_by(4);
            rows.extend(labelled.filter_map(|(label, window)| Some((subject, (*label)? + 1, window))));
        }
        add(format!("{part}/subject_{part}.txt"), rows.iter().map(|row| row.0.to_string()).collect());
        add(format!("{part}/y_{part}.txt"), rows.iter().map(|row| row.1.to_string()).collect());
        let signals = ["total_acc", "body_gyro"].map(|sensor| ["x", "y", "z"].map(|axis| format!("{sensor}_{axis}")));
        for (channel, signal) in signals.concat().iter().enumerate() {
            let line =
                |window: &[f32]| window[128 * channel..][..128].iter().map(|value| format!(" {value:.3}")).collect();
            add(format!("{part}/Inertial Signals/{signal}_{part}.txt"), rows.iter().map(|row| line(row.2)).collect());
        }
    }
    archive.finish().unwrap();
}

/// In the order in which they build on one another.
const DEPLOYING: [&str; 3] = ["docs/deployment.md", "docs/devices.md", "docs/monitoring.md"];

/// Lines that need a compiler, Python, a cluster, a GPU or a download. The scripts in `.ci` and `benchmarks` run those.
const ELSEWHERE: [&str; 10] =
    ["cargo ", "cc ", "./example", "pip ", "python", ".ci/", "sbatch", "cuda", "bert=", "UCI HAR Dataset"];
