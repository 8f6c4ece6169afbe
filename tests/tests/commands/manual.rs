//! Shell completions and manual pages.

use std::fs;
use std::process::Command;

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
#[cfg(unix)]
fn bash_completes_an_option_of_a_subcommand() {
    let press_tab = r#"source "$1"; shift; COMP_WORDS=("$@"); COMP_CWORD=$(($# - 1))
        "$(complete -p "$1" | sed 's/.*-F //; s/ .*//')" "$1" "${@: -1}" "${@: -2:1}"; echo "${COMPREPLY[*]}""#;
    for (options, typed) in [("bash", "capmatch client run --thr"), ("bash --client", "capmatch-client run --thr")] {
        let script = capmatch().arg("completions").args(options.split(' ')).succeeds().stdout;
        let file = tempfile::NamedTempFile::new().unwrap();
        fs::write(&file, script).unwrap();
        let mut bash = Command::new("bash");
        bash.args(["-c", press_tab, "bash"]).arg(file.path()).args(typed.split(' '));
        assert_eq!(bash.succeeds().stdout, "--threads\n", "{typed}");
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
