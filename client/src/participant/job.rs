//! The heavy work of an attempt: learn, encode, mask.

use std::sync::Arc;

use bytes::Bytes;
use capmatch_learn::federated::{Contribution, Lesson};
use capmatch_privacy::secure_sum::client::{Masked, Opened};
use capmatch_privacy::{Encoding, system_rng};
use capmatch_proto::Malformed;
use capmatch_proto::v1::Transfer;
use capmatch_signals::{Unlabelled, seeded};
use rand::Rng;

use super::terms::Terms;
use super::{Holdings, Local, Withdrawal};
use crate::site::Policy;
use crate::student;

pub struct Job(Box<Work>);

/// What a [`Job`] came to, for `Participant::handle_done`.
pub struct Done {
    pub(super) lesson: Transfer,
    pub(super) upload: Result<Upload, Withdrawal>,
}

pub(super) struct Upload {
    pub transfer: Transfer,
    pub payload: Bytes,
    pub sum: Option<Box<Masked>>,
}

impl Job {
    pub(super) fn new(local: &Local, terms: Terms, encoding: Encoding, sum: Option<Opened>) -> Self {
        let (site, policy) = (local.site.clone(), local.policy.clone());
        Self(Box::new(Work { site, policy, noise_seed: local.noise_seed, terms, encoding, sum }))
    }

    /// What to fetch before running the job.
    pub fn lesson(&self) -> &Transfer {
        &self.0.terms.lesson
    }

    pub fn run(self, lesson: &[u8], wearers: &[Unlabelled]) -> Done {
        match self.0.learn(lesson, wearers) {
            Ok(contribution) => self.submit(&contribution),
            Err(why) => Done { lesson: self.0.terms.lesson, upload: Err(why) },
        }
    }

    /// Encodes and masks a contribution that was made some other way, such as a faulty site's in a test.
    pub fn submit(self, contribution: &Contribution) -> Done {
        Done { lesson: self.lesson().clone(), upload: self.0.seal(contribution) }
    }

    /// For a job that cannot be run. `why` stays in the site's own log.
    pub fn give_up(self, why: impl ToString) -> Done {
        let why = Withdrawal::private("the site was cut off, or could not get the lesson or its recordings", why);
        Done { lesson: self.0.terms.lesson, upload: Err(why) }
    }
}

struct Work {
    site: String,
    policy: Arc<Policy>,
    noise_seed: Option<u64>,
    terms: Terms,
    encoding: Encoding,
    sum: Option<Opened>,
}

impl Work {
    fn learn(&self, lesson: &[u8], wearers: &[Unlabelled]) -> Result<Contribution, Withdrawal> {
        // Recordings can be taken away between the survey and now.
        self.policy.check_holdings(Holdings::of(wearers))?;
        if !self.terms.lesson.names(lesson) {
            return Err(Malformed::new("lesson", "it does not have the hash in the plan").into());
        }
        let lesson = Lesson::from_bytes(lesson)?;
        if !self.terms.announce(&lesson) {
            return Err(Malformed::new("lesson", "it is not of the kind that the plan announced").into());
        }
        student::contribute(&lesson, wearers, self.seed("student"))
            .map_err(|error| Withdrawal::private("the site could not learn from its recordings", error))
    }

    fn seal(self, contribution: &Contribution) -> Result<Upload, Withdrawal> {
        let mut noise = match self.noise_seed {
            Some(seed) => seeded(seed, &format!("noise {} {}", self.terms.lesson.attempt, self.site)),
            None => system_rng()?,
        };
        let mut vector = self
            .encoding
            .encode(&contribution.statistics, &contribution.update, self.seed("rounding"), &mut noise)
            .map_err(|error| Withdrawal::private("the site's contribution does not fit the plan", error))?;
        let sum = self.sum.map(|sum| sum.mask(self.encoding.ring(), &mut vector)).transpose()?;
        Ok(Upload { transfer: self.terms.lesson.naming(&vector), payload: vector.into(), sum: sum.map(Box::new) })
    }

    /// By round rather than by attempt, so that a restart changes no bit of the model.
    fn seed(&self, purpose: &str) -> u64 {
        seeded(self.terms.plan.seed, &format!("{purpose} {} {}", self.terms.lesson.round, self.site)).next_u64()
    }
}
