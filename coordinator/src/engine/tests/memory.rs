use super::*;

fn resident_kibibytes() -> u64 {
    let status = std::fs::read_to_string("/proc/self/status").unwrap();
    status.split("VmRSS:").nth(1).unwrap().split_whitespace().next().unwrap().parse().unwrap()
}

#[test]
#[ignore = "measures the whole process, so it must run alone, on Linux"]
fn memory_stays_level_over_a_thousand_rounds_of_stalls_and_reconnections() {
    let mut world = World::new(settings(1000, 4), 4);
    let mut resident = Vec::new();
    for round in 1..=1000 {
        let site = round % 4;
        world.run_to(ASKING[round % ASKING.len()]);
        match round % 3 {
            0 => world.silence(site),
            1 => world.disconnect(site),
            _ => world.restart_site(site),
        }
        world.run_until(|world| world.disk.round as usize == round);
        world.connect(site);

        // What the test itself collects.
        world.reports.clear();
        world.teacher.sums.clear();
        world.sites.iter_mut().for_each(|site| site.log.clear());
        resident.extend((round % 100 == 0).then(resident_kibibytes));
    }
    println!("resident KiB after each hundred rounds: {resident:?}");
    assert!(resident[9] <= resident[1] + 128, "160 bytes kept for each round would show");
}
