//! The coordinator's memory, under many sites and over many rounds.

use std::time::{Duration, Instant};
use std::{fs, thread};

use capmatch_client::agent::{self, Recordings};
use capmatch_client::membership::Membership;
use capmatch_coordinator::study::{Study, Term};
use capmatch_link::Transport;
use capmatch_tests::{Port, TestStudy, record, signal, wait_for};
use rand::rngs::ChaCha20Rng;
use rand::{RngExt, SeedableRng};
use tokio::runtime::Builder;
use tokio::task::JoinSet;

use crate::relay::Relay;
use crate::{FEATURES, SITES};

#[test]
fn a_crowd_completes_a_masked_round() {
    assert!(peak_megabytes(20, 1, Transport::Quic) < 500.0);
}

#[test]
#[ignore = "takes minutes"]
fn a_thousand_sites_complete_masked_rounds_over_quic() {
    assert!(peak_megabytes(1000, 2, Transport::Quic) < 500.0);
}

#[test]
#[ignore = "takes minutes"]
fn a_thousand_sites_complete_masked_rounds_over_grpc() {
    assert!(peak_megabytes(1000, 2, Transport::Grpc) < 500.0);
}

#[test]
fn a_site_that_stalls_and_reconnects_leaves_no_socket_behind() {
    let samples = churn(12);
    let open_files = || samples.iter().map(|&(_, open_files)| open_files);
    let (early, late) = (open_files().take(4).max().unwrap(), open_files().skip(8).min().unwrap());
    assert!(late <= early + 1, "the site has one socket at a time: {samples:?}");
}

#[test]
#[ignore = "takes minutes"]
fn memory_stays_level_over_a_thousand_rounds_of_stalls_and_reconnections() {
    let samples = churn(1000);
    let median = |hundred: &[(f64, usize)]| {
        let mut hundred = hundred.to_vec();
        hundred.sort_by(|a, b| a.0.total_cmp(&b.0));
        hundred[hundred.len() / 2]
    };
    let medians: Vec<_> = samples.chunks(100).map(median).collect();
    println!("resident MB and open files, as the median of each hundred rounds: {medians:.1?}");
    assert!(medians[9].0 <= 1.1 * medians[2].0);
}

/// The coordinator's peak resident memory. Each site is a whole client, with its own key, folder and sockets, but
/// all of them share this process.
fn peak_megabytes(sites: usize, rounds: u32, transport: Transport) -> f64 {
    let study = TestStudy::new(rounds, &[FEATURES, &["--min-clients", &sites.to_string()]].concat());
    record(&study.path("site-data/day.csv"), 2);
    for folder in ["labelled/ada", "labelled/bo", "site-data"] {
        add_gyroscope(&study, &format!("{folder}/day.csv"));
    }
    ["answer", "reconnect"].into_iter().for_each(|deadline| study.set("deadlines", deadline, "30m"));
    let front = Port::reserve();
    let _firewall = (transport == Transport::Grpc).then(|| {
        study.set("network", "public_port", i64::from(front.address.port()));
        Relay::tcp(&front, &study.port)
    });
    let (coordinator, operator) = (study.serve(), Study::open(&study.path("state")).unwrap());
    // The coordinator waits to tell this site of the end, and so is still there to be measured.
    study.enrol("absent");

    let runtime = Builder::new_multi_thread().worker_threads(2).max_blocking_threads(1).enable_all().build().unwrap();
    rlimit::increase_nofile_limit(1 << 16).unwrap();
    runtime.block_on(async {
        let mut clients = JoinSet::new();
        for site in (0..sites).map(|number| format!("site-{number}")) {
            let folder = study.path(&site);
            Membership::join(operator.invite(&site, Term::days(1)).unwrap(), &folder).await.unwrap();
            let recordings = Recordings::at(study.path("site-data"), Default::default()).unwrap();
            clients.spawn(async move { agent::run(&folder, recordings).await.unwrap() });
        }
        clients.join_all().await;
    });
    let peak = coordinator.megabytes("VmHWM").unwrap();
    let reports = operator.store().reports_after(0).unwrap();
    let outcomes: Vec<_> = reports.iter().map(|report| (report.contributors, report.discarded.clone())).collect();
    assert_eq!(outcomes, vec![(sites, None); rounds as usize]);
    let uploads = (0..sites).flat_map(|number| study.audit(&format!("site-{number}"), "uploaded"));
    let carried = uploads.filter(|upload| upload["transport"] == transport.to_string()).count();
    assert!(carried > 0, "nothing went over {transport}");
    let [up, down] = [reports[0].up_bytes, reports[0].down_bytes].map(|bytes| bytes / sites as u64);
    let connections = coordinator.log().matches("site connected").count();
    println!("{peak:.0} MB at most; {carried} uploads over {transport}; {connections} sessions");
    println!("{up} bytes up and {down} down for a site; rounds of {:.0} s", reports[reports.len() - 1].seconds);
    peak
}

/// Six channels, so that lessons and uploads have their usual size.
fn add_gyroscope(study: &TestStudy, file: &str) {
    let widen = |(row, line): (usize, &str)| match row as f64 {
        0.0 => format!("{line},gyro_x,gyro_y,gyro_z\n"),
        row => format!("{line},{:.3},{:.3},{:.3}\n", (0.2 * row).sin(), (0.3 * row).sin(), (row * row).sin()),
    };
    let text: String = fs::read_to_string(study.path(file)).unwrap().lines().enumerate().map(widen).collect();
    fs::write(study.path(file), text).unwrap();
}

/// The coordinator's resident megabytes and open files after each round. In every round a fourth site is frozen at a
/// random instant, and then goes on or is killed and started again. One freeze in fifty outlasts a deadline.
fn churn(rounds: u32) -> Vec<(f64, usize)> {
    let study = TestStudy::new(TestStudy::ENDLESS, FEATURES);
    ["answer", "learn"].into_iter().for_each(|deadline| study.set("deadlines", deadline, "4s"));
    let (coordinator, [mut east, _steady @ ..]) = (study.serve(), study.start(["east", SITES[0], SITES[1], SITES[2]]));
    let (operator, mut rng) = (Study::open(&study.path("state")).unwrap(), ChaCha20Rng::seed_from_u64(0));
    let round = || operator.store().round().unwrap();
    let reach = |wanted| wait_for("a round", || (round() >= wanted).then_some(()));
    reach(2);
    let (mut samples, mut pace) = (Vec::new(), Duration::from_millis(100));
    for number in 1..=rounds {
        let (before, started) = (round(), Instant::now());
        thread::sleep(pace.mul_f64(rng.random_range(0.0..0.7)));
        signal(east.id(), "STOP");
        if number % 50 == 10 {
            reach(before + 2);
        } else {
            thread::sleep(pace.mul_f64(rng.random_range(0.0..0.5)));
        }
        if number % 2 == 0 {
            signal(east.id(), "CONT");
        } else {
            drop(east);
            east = study.run("east");
        }
        reach(before + 1);
        pace = pace.min(started.elapsed());
        let open_files = fs::read_dir(format!("/proc/{}/fd", coordinator.id())).unwrap().count();
        samples.push((coordinator.megabytes("VmRSS").unwrap(), open_files));
    }
    let reports = operator.store().reports_after(0).unwrap();
    let without_east = reports.iter().filter(|report| report.contributors < 4).count();
    let sessions = coordinator.log().matches("site connected").count();
    let peak = coordinator.megabytes("VmHWM").unwrap();
    println!(
        "{} rounds, {without_east} of them a site short; {sessions} sessions; {peak:.0} MB at most",
        reports.len()
    );
    samples
}
