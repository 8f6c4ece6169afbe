//! A simulation's memory follows the clients at work, not the clients there are.

use capmatch_tests::{Finish, Running, capmatch, wait_for};

#[test]
fn ten_thousand_simulated_clients_take_little_more_memory_than_a_hundred() {
    let [hundred, ten_thousand] = [100, 10_000].map(|wearers| {
        let folder = tempfile::tempdir().unwrap();
        let words = format!(
            "simulate --data synthetic:{wearers} --labelled-wearers 1 --test-wearers 2 --cohort 5 --rounds 2 \
             --exchange features --threads 1 --set warm_steps=2 --set teacher_steps=1"
        );
        let (mut run, mut peak) = (Running::start(capmatch().current_dir(&folder).args(words.split(' '))), 0.0);
        wait_for("the run to end", || run.megabytes("VmHWM").map(|so_far| peak = so_far).is_none().then_some(()));
        run.succeeds();
        peak
    });
    // The windows of one synthetic wearer take more than half a megabyte.
    assert!(ten_thousand < hundred + 50.0, "{hundred:.0} MB and {ten_thousand:.0} MB");
}
