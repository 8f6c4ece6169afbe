//! The C example against the real coordinator.

use std::env;

use capmatch_tests::{Finish, Running, TestStudy};

use crate::program::{Program, events};

#[test]
fn a_c_program_joins_takes_part_pauses_resumes_and_watches() {
    let study = TestStudy::new(3, &[]);
    let (program, mut coordinator) = (build(&study), study.serve());
    program.enrol("phone");
    let _others = study.start(["north", "south"]);
    let printed = Running::start(&mut program.command(["run", "phone", "phone-data"])).succeeds();

    let events = events(&printed.stdout);
    let names: Vec<&str> = events.iter().map(|event| event["event"].as_str().unwrap()).collect();
    let (before, after) = names.split_at(names.iter().position(|&name| name == "paused").expect("a pause"));
    assert!(before.starts_with(&["connected", "took_part"]), "{names:?}");
    assert!(after.contains(&"connected") && after.ends_with(&["took_part", "finished"]), "{names:?}");
    assert_eq!(events[events.len() - 2]["round"], 3);
    coordinator.succeeds();
    program.assert_watches_like_the_command();
}

#[test]
fn a_revoked_site_is_told_why_it_stops() {
    let study = TestStudy::new(1, &[]);
    let (program, _coordinator) = (build(&study), study.serve());
    program.enrol("phone");
    assert!(program.command(["run", "phone", "mistyped"]).is_refused().contains("mistyped"));

    study.command("revoke").arg("phone").succeeds();
    let (status, printed) = Running::start(&mut program.command(["run", "phone", "phone-data"])).finish();
    let last = events(&printed.stdout).pop().unwrap();
    assert_eq!((status.code(), last["event"].as_str()), (Some(1), Some("failed")));
    assert!(last["reason"].as_str().unwrap().contains("revoked"), "{last}");
}

/// Cargo puts the shared library beside this test.
fn build(study: &TestStudy) -> Program<'_> {
    let compiler = env::var("CC").unwrap_or("cc".into());
    Program::build(study, &compiler, env::current_exe().unwrap().parent().unwrap(), &[])
}
