use std::fs;

use super::*;
use crate::{Address, files, unix_now};

fn invitation() -> Invitation {
    let address = Address::new("[::1]", 7443).unwrap();
    Authority::generate().unwrap().invite("Zürich \"Nord\"", address, unix_now() + 60).unwrap()
}

#[test]
fn an_invitation_survives_mail_and_powershell() {
    let sent = invitation();
    let lines: Vec<String> =
        sent.to_string().as_bytes().chunks(72).map(|line| line.escape_ascii().to_string()).collect();
    let text = format!("\u{feff}{}\r\n", lines.join("\r\n"));
    let folder = tempfile::tempdir().unwrap();
    let path = folder.path().join("invitation");
    for bytes in [text.as_bytes().to_vec(), text.encode_utf16().flat_map(u16::to_le_bytes).collect()] {
        fs::write(&path, bytes).unwrap();
        let received: Invitation = files::read(&path).unwrap().parse().unwrap();
        assert_eq!((&received.site, received.address.to_string()), (&sent.site, "[::1]:7443".into()));
        assert_eq!(received.credentials.key.public(), sent.credentials.certificate.key());
    }
}

#[test]
fn an_invitation_cut_or_altered_anywhere_is_refused() {
    let text = invitation().to_string();
    for at in 0..text.len() {
        let other = if &text[at..=at] == "A" { "Q" } else { "A" };
        assert!(text[..at].parse::<Invitation>().is_err(), "cut at {at}");
        assert!([&text[..at], other, &text[at + 1..]].concat().parse::<Invitation>().is_err(), "altered at {at}");
    }
    let newer = text.replacen("-1:", "-2:", 1).parse::<Invitation>();
    assert!(matches!(newer, Err(IdentityError::NewerInvitation { format: 2 })));
}

#[test]
fn names_that_cannot_be_shown_or_dialled_are_refused() {
    let authority = Authority::generate().unwrap();
    for site in ["", " north", "north\nsouth", &"x".repeat(256)] {
        assert!(authority.invite(site, Address::new("localhost", 1).unwrap(), 0).is_err(), "{site:?}");
    }
    for host in ["", "https://example.org", "example.org:7443", "two words"] {
        assert!(Address::new(host, 1).is_err(), "{host:?}");
    }
}

#[test]
fn a_saved_authority_is_private_and_issues_fresh_certificates() {
    let folder = tempfile::tempdir().unwrap();
    Authority::generate().unwrap().save(folder.path()).unwrap();
    #[cfg(unix)]
    {
        use std::os::unix::fs::PermissionsExt;
        assert_eq!(fs::metadata(folder.path().join("authority.key")).unwrap().permissions().mode() & 0o077, 0);
    }
    let authority = Authority::load(folder.path()).unwrap();
    let (key, now) = (Key::generate().public(), unix_now());
    let [first, second] = [(); 2].map(|()| authority.certify("north", key, now + 3000).unwrap());
    assert_ne!(first, second);
    assert_eq!((first.key(), first.expires()), (key, now + 3000));
    assert!((now + 1000..now + 1100).contains(&first.renewal_due()));
}

#[test]
fn a_proof_holds_for_one_key_and_one_invitation() {
    let (key, other) = (Key::generate(), Key::generate().public());
    let proof = key.prove(&[1; 32]);
    assert!(Key::is_proven(&key.public(), &[1; 32], &proof));
    assert!(!Key::is_proven(&key.public(), &[2; 32], &proof));
    assert!(!Key::is_proven(&other, &[1; 32], &proof));
}
