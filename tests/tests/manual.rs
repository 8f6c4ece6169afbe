//! Shell completions and manual pages.

use std::fs;

use capmatch_tests::{Finish, capmatch};

#[test]
fn every_shell_can_complete_both_programs() {
    for shell in ["bash", "zsh", "fish", "elvish", "powershell"] {
        let whole = capmatch().args(["completions", shell]).succeeds().stdout;
        let thin = capmatch().args(["completions", shell, "--client"]).succeeds().stdout;
        assert!(whole.contains("labelled-wearers") && whole.contains("alert-queue"), "{shell}");
        assert!(thin.contains("capmatch-client") && thin.contains("alert-queue"), "{shell}");
        assert!(!thin.contains("labelled-wearers"), "{shell}");
    }
}

#[test]
fn commands_at_every_depth_get_a_page() {
    let folder = tempfile::tempdir().unwrap();
    let pages = folder.path().join("man/man1");
    capmatch().args(["manual", "--out"]).arg(&pages).succeeds();
    for (page, words) in [("capmatch", "demo"), ("capmatch-export", "ONNX"), ("capmatch-client-join", "invitation")] {
        assert!(fs::read_to_string(pages.join(format!("{page}.1"))).unwrap().contains(words), "{page}");
    }
    assert!(capmatch().args(["manual", "--out"]).arg(pages.join("capmatch.1")).is_refused().contains("cannot write"));
}
