use std::collections::BTreeMap;

use capmatch_privacy::Spend;
use tempfile::TempDir;

use super::*;
use crate::engine::{Progress, Record, RoundReport};

fn fresh() -> (TempDir, Store) {
    let folder = TempDir::new().unwrap();
    let store = Store::create(folder.path().join("store")).unwrap();
    store.keep_warm_start(b"teacher 0", b"model 0").unwrap();
    (folder, store)
}

fn reopen(folder: &TempDir) -> Store {
    Store::open(folder.path().join("store")).unwrap()
}

fn round(round: u32) -> Record {
    Record::Round {
        report: RoundReport { round, contributors: 3, ..RoundReport::default() },
        teacher: format!("teacher {round}").into_bytes(),
        model: format!("model {round}").into_bytes(),
    }
}

fn pending(attempt: u64) -> Record {
    Record::Pending { attempt, spend: Spend::new(0.25).ok(), state: b"sum".to_vec() }
}

#[test]
fn progress_survives_a_restart_and_repeating_a_record_changes_nothing() {
    let (folder, store) = fresh();
    let groups = BTreeMap::from([("a'); DROP TABLE run; --".to_owned(), 0), ("b".to_owned(), 0)]);
    for record in [Record::Grouped(groups.clone()), pending(1), round(1), Record::Begun { attempt: 2 }, pending(2)] {
        store.keep(&record).unwrap();
        store.keep(&record).unwrap();
    }
    let store = reopen(&folder);
    let spends = [1, 2].map(|attempt| (attempt, Spend::new(0.25).unwrap())).into();
    let expected = Progress { round: 1, attempt: 2, spends, groups, pending: Some(b"sum".to_vec()) };
    assert_eq!(store.progress().unwrap(), expected);
    assert_eq!(store.teacher().unwrap().unwrap(), b"teacher 1");
    assert_eq!([0, 1].map(|round| store.reports_after(round).unwrap().len()), [1, 0]);

    store.keep(&Record::Abandoned).unwrap();
    assert_eq!(store.progress().unwrap(), Progress { pending: None, ..expected });
}

#[test]
fn a_round_cannot_be_skipped_nor_the_warm_start_repeated() {
    let (_folder, store) = fresh();
    assert!(matches!(store.keep(&round(2)), Err(StoreError::OutOfOrder { offered: 2, committed: 0 })));
    store.keep(&round(1)).unwrap();
    assert!(matches!(store.keep_warm_start(b"", b""), Err(StoreError::OutOfOrder { .. })));
}

#[test]
fn a_full_disk_is_named_and_leaves_the_last_round_whole() {
    let (folder, store) = fresh();
    store.keep(&round(1)).unwrap();
    store.keep(&pending(2)).unwrap();
    let before = store.progress().unwrap();
    store.connection.pragma_update(None, "max_page_count", store.pragma("page_count").unwrap() + 4).unwrap();
    let report = RoundReport { round: 2, ..RoundReport::default() };
    let large = Record::Round { report, teacher: b"teacher 2".to_vec(), model: vec![0; 1 << 20] };
    assert!(matches!(store.keep(&large), Err(StoreError::DiskFull { .. })));

    let store = reopen(&folder);
    assert_eq!(store.progress().unwrap(), before);
    assert_eq!(store.teacher().unwrap().unwrap(), b"teacher 1");
    store.keep(&large).unwrap();
}

#[test]
fn earlier_models_are_kept_up_to_the_limit() {
    let (_folder, store) = fresh();
    (1..=4).for_each(|number| store.keep(&round(number)).unwrap());
    store.retain_models(2).unwrap();
    assert_eq!(store.model(None).unwrap(), b"model 4");
    assert_eq!(store.model(Some(3)).unwrap(), b"model 3");
    assert!(matches!(store.model(Some(2)), Err(StoreError::NotRetained { round: 2, oldest: 3, newest: 4 })));
    store.retain_models(0).unwrap();
    assert_eq!(store.model(None).unwrap(), b"model 4");
}

#[test]
fn a_backup_is_a_store_of_its_own_and_never_overwrites() {
    let (folder, store) = fresh();
    store.keep(&round(1)).unwrap();
    let copy = folder.path().join("it's a copy");
    reopen(&folder).back_up(&copy).unwrap();
    store.keep(&round(2)).unwrap();
    assert!(store.back_up(&copy).is_err());
    assert_eq!(Store::open(&copy).unwrap().model(None).unwrap(), b"model 1");
}

#[test]
fn newer_foreign_and_missing_stores_are_refused_untouched() {
    let (folder, store) = fresh();
    store.connection.pragma_update(None, "user_version", 99).unwrap();
    drop(store);
    let path = folder.path().join("store");
    let before = fs::read(&path).unwrap();
    assert!(matches!(Store::open(&path), Err(StoreError::TooNew { found: 99, .. })));
    assert!(Store::create(&path).is_err());
    assert_eq!(fs::read(&path).unwrap(), before);

    for contents in [&b""[..], &[b'x'; 4096]] {
        fs::write(&path, contents).unwrap();
        assert!(matches!(Store::open(&path), Err(StoreError::Foreign { .. })));
    }
    assert!(matches!(Store::open(folder.path().join("missing")), Err(StoreError::File { .. })));
}

#[test]
fn a_second_serve_is_refused_until_the_first_ends() {
    let folder = TempDir::new().unwrap();
    let first = ServeLock::acquire(folder.path()).unwrap();
    assert!(ServeLock::is_held(folder.path()));
    assert!(matches!(ServeLock::acquire(folder.path()), Err(StoreError::AlreadyServed { .. })));
    drop(first);
    ServeLock::acquire(folder.path()).unwrap();
}

#[test]
fn an_invitation_works_for_one_key_until_it_expires() {
    let (_folder, store) = fresh();
    store.add_invitation("north", &[1; 32], 100).unwrap();
    store.add_invitation("south", &[2; 32], 100).unwrap();
    assert!(matches!(store.redeem(&[9; 32], &[10; 32], 0), Err(StoreError::UnknownInvitation)));
    assert!(matches!(store.redeem(&[1; 32], &[10; 32], 100), Err(StoreError::ExpiredInvitation)));
    assert_eq!(store.redeem(&[1; 32], &[10; 32], 99).unwrap(), "north");
    assert_eq!(store.redeem(&[1; 32], &[10; 32], 99).unwrap(), "north");
    assert!(matches!(store.redeem(&[1; 32], &[11; 32], 99), Err(StoreError::UsedInvitation)));
    assert!(matches!(store.redeem(&[2; 32], &[10; 32], 99), Err(StoreError::UnusableKey)));
    assert_eq!(store.sites().unwrap().len(), 1);
}

#[test]
fn revoked_and_replaced_keys_never_return() {
    let (folder, store) = fresh();
    store.add_invitation("north", &[1; 32], 100).unwrap();
    store.add_invitation("north", &[2; 32], 100).unwrap();
    store.redeem(&[1; 32], &[10; 32], 0).unwrap();
    store.revoke("north", 1).unwrap();
    assert!(matches!(store.revoke("nroth", 1), Err(StoreError::UnknownSite { .. })));

    let store = reopen(&folder);
    assert!(store.site("north").unwrap().unwrap().revoked);
    assert!(matches!(store.redeem(&[2; 32], &[11; 32], 2), Err(StoreError::UnknownInvitation)));
    store.add_invitation("north", &[3; 32], 100).unwrap();
    assert!(matches!(store.redeem(&[3; 32], &[10; 32], 2), Err(StoreError::UnusableKey)));
    store.redeem(&[3; 32], &[11; 32], 2).unwrap();

    store.add_invitation("north", &[4; 32], 100).unwrap();
    store.redeem(&[4; 32], &[12; 32], 3).unwrap();
    assert!(matches!(store.redeem(&[3; 32], &[11; 32], 4), Err(StoreError::UnusableKey)));
    store.set_certificate_expiry("north", 7).unwrap();
    let expected = SiteRecord { name: "north".into(), identity: [12; 32], certificate_expires: 7, revoked: false };
    assert_eq!(store.sites().unwrap(), [expected]);
}
