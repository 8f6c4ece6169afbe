//! A site that keeps to the protocol, over the real link, and sends nonsense.

use capmatch_client::membership::Membership;
use capmatch_client::participant::{Action, Holdings, Participant};
use capmatch_learn::federated::{Contribution, Lesson};
use capmatch_proto::v1::{Upstream, upstream};
use capmatch_tests::{Finish, TestStudy};
use rand::rngs::ChaCha20Rng;
use rand::{RngExt, SeedableRng};

#[tokio::test]
async fn well_formed_nonsense_is_discarded_and_reported_and_the_model_is_kept() {
    let study = TestStudy::new(2, &[]);
    let coordinator = study.serve();
    study.enrol("broken");
    let honest = study.start(["north", "south"]);
    send_nonsense(Membership::load(&study.path("broken")).unwrap()).await;
    for mut client in honest {
        client.succeeds();
    }
    assert_eq!(coordinator.log().matches("round discarded").count(), 2, "{}", coordinator.log());
    let status = study.status();
    assert!(status["round"] == 2 && status["discarded"].as_str().unwrap().contains("the sum is"), "{status}");
    assert!(study.command("status").succeeds().stdout.contains("The last round was discarded"));
    study.command("export").args(["--out", "first.safetensors", "--round", "0"]).succeeds();
    assert!(study.model() == std::fs::read(study.path("first.safetensors")).unwrap());
}

/// Every number is within the bounds, and is masked and signed for as any other.
async fn send_nonsense(membership: Membership) {
    let seed = membership.credentials.key.seed();
    let mut participant = Participant::new(&membership.site, seed, Default::default(), Default::default());
    let connection = membership.dialler().connect().await.unwrap();
    let (carrier, (replies, mut instructions)) = (connection.carrier(), connection.attend().await.unwrap());
    let mut rng = ChaCha20Rng::seed_from_u64(0);
    participant.handle_connected();
    loop {
        match participant.poll_action() {
            None => participant.handle_instruction(instructions.next().await.unwrap().instruction.unwrap()),
            Some(Action::Send(reply)) => {
                replies.send(Upstream { kind: Some(upstream::Kind::Reply(reply)) }).await.unwrap();
            }
            Some(Action::Survey(_)) => participant.handle_holdings(Ok(Holdings { wearers: 1, windows: 1000 })),
            Some(Action::Run(job)) => {
                let layout = Lesson::from_bytes(&carrier.fetch(job.lesson()).await.unwrap()).unwrap().layout();
                let statistics = (0..layout.statistics).map(|_| rng.random_range(0.0..layout.statistics_bound));
                let nonsense = Contribution { statistics: statistics.collect(), update: vec![0.0; layout.update] };
                participant.handle_done(job.submit(&nonsense));
            }
            Some(Action::Upload { transfer, payload }) => _ = carrier.upload(&transfer, &payload).await.unwrap(),
            Some(Action::Record(_)) => {}
            Some(Action::Ended(outcome)) => return outcome.unwrap(),
        }
    }
}
