//! The default network on labels alone: the control of every rival.

use serde::{Deserialize, Serialize};

use super::training::{STEPS, check_steps, train};
use crate::method::Method;
use crate::{Classifier, Recipe, Result, Task};

#[derive(Serialize, Deserialize)]
pub struct Supervised {
    steps: u32,
}

impl Supervised {
    pub(super) fn for_steps(steps: u32) -> Recipe {
        Recipe::of(&Self { steps })
    }
}

impl Default for Supervised {
    fn default() -> Self {
        Self { steps: STEPS }
    }
}

impl Method for Supervised {
    const NAME: &'static str = "supervised";
    const ABOUT: &'static str = "The default network on labels alone";

    fn check(&self) -> Result<()> {
        check_steps(self.steps)
    }

    fn train(&self, task: &Task) -> Result<Classifier> {
        train(task, self.steps, None)
    }

    fn control(&self) -> Option<Recipe> {
        None
    }
}
