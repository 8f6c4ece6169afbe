//! Turns `--method`, `--set` and `--without` into recipes, and refuses what a method cannot do.

use capmatch_learn::federated::{Exchange, Recipe};
use capmatch_methods::METHODS;
use serde_json::{Value, json};

use crate::options::{Comparison, Learning, Method, Settings, spelling};
use crate::{Error, Venue};

pub(crate) struct Recipes {
    /// The teacher and its rounds. A paper's method on one machine has no use for it.
    pub rounds: Recipe,
    pub published: Option<capmatch_methods::Recipe>,
}

impl Recipes {
    /// The fields that count in this venue, as `--set` names them.
    pub fn fields(&self, venue: Venue) -> Value {
        let mut fields = json!(self.rounds);
        match (&self.published, venue) {
            (Some(published), Venue::OneMachine) => fields = json!(published),
            (Some(published), Venue::Federation) => {
                let own = json!(published);
                for (field, value) in own.as_object().into_iter().flatten() {
                    if counts_on_clients(published, field) {
                        fields[field] = value.clone();
                    }
                }
            }
            (None, _) => {}
        }
        fields
    }
}

impl Settings {
    /// Finds the mistakes that can be found without reading the data.
    pub fn check(&self, venue: Venue) -> Result<(), Error> {
        self.recipes(venue).map(drop)
    }

    pub(crate) fn recipes(&self, venue: Venue) -> Result<Recipes, Error> {
        let learning = &self.learning;
        let (mut rounds, mut published) = match learning.method {
            Method::Capmatch => (Recipe::default(), None),
            Method::PlainAveraging => (Recipe::plain_averaging(), None),
            Method::Published(place) => (Recipe::plain_averaging(), Some(METHODS[place].recipe())),
        };
        if venue == Venue::Federation && published.as_ref().is_some_and(|recipe| recipe.student().is_none()) {
            return Err(Error::NotFederated { method: spelling(learning.method) });
        }
        for assignment in &learning.set {
            let (field, value) = assignment.split_once('=').unwrap_or((assignment, ""));
            let (field, value) = (field.trim(), serde_json::from_str(value).unwrap_or_else(|_| value.trim().into()));
            match published.take_if(|recipe| venue == Venue::OneMachine || counts_on_clients(recipe, field)) {
                Some(recipe) => published = Some(recipe.with_field(field, value)?),
                None => rounds = with_field(&rounds, field, value)?,
            }
        }
        for part in learning.without.iter().map(|part| part.trim()).filter(|part| !["", "nothing"].contains(part)) {
            match published.take() {
                Some(recipe) => published = Some(recipe.without(part)?),
                None => switch_off(&mut rounds, part)?,
            }
        }
        if let Some(exchange) = &self.federation.exchange {
            rounds = with_field(&rounds, "exchange", exchange.as_str().into())?;
        }
        rounds.rounds = self.federation.rounds.unwrap_or(rounds.rounds);
        rounds.check()?;
        if self.federation.epsilon.is_some() {
            learning.require_deployable("--epsilon")?;
        }
        if rounds.exchange == Exchange::Features {
            learning.require_deployable("--exchange features")?;
        }
        if let Some(&comparison) = learning.compare.iter().find(|&&comparison| !learning.offers(comparison, venue)) {
            learning.require_deployable(&format!("--compare {}", spelling(comparison)))?;
        }
        Ok(Recipes { rounds, published })
    }
}

impl Learning {
    /// Refuses the papers' methods, which no deployed client runs. `what` names the command or option.
    pub fn require_deployable(&self, what: &str) -> Result<(), Error> {
        match self.method {
            Method::Published(_) => Err(Error::NotForMethod { method: spelling(self.method), what: what.into() }),
            Method::Capmatch | Method::PlainAveraging => Ok(()),
        }
    }

    pub(crate) fn compares(&self, comparison: Comparison, venue: Venue) -> bool {
        let among_all = comparison != Comparison::Unrounded && self.compare.contains(&Comparison::All);
        (among_all || self.compare.contains(&comparison)) && self.offers(comparison, venue)
    }

    fn offers(&self, comparison: Comparison, venue: Venue) -> bool {
        match (self.method, comparison) {
            (Method::Capmatch | Method::PlainAveraging, _) | (_, Comparison::Classical | Comparison::All) => true,
            (_, Comparison::AllLabels | Comparison::Ablations) => venue == Venue::OneMachine,
            (_, Comparison::PlainAveraging | Comparison::Pooled | Comparison::Unrounded) => false,
        }
    }
}

/// In a federation the rounds' recipe says how long to train.
fn counts_on_clients(recipe: &capmatch_methods::Recipe, field: &str) -> bool {
    field != "steps" && recipe.has_field(field)
}

fn with_field(recipe: &Recipe, field: &str, value: Value) -> Result<Recipe, Error> {
    let mut fields = json!(recipe);
    let known = fields.as_object().into_iter().flat_map(|fields| fields.keys().cloned()).collect();
    let pointer = format!("/{}", field.replace('.', "/").replace('-', "_"));
    *fields.pointer_mut(&pointer).ok_or(Error::UnknownRecipeField { field: field.into(), known })? = value;
    serde_json::from_value(fields).map_err(|reason| Error::RecipeField { field: field.into(), reason })
}

fn switch_off(recipe: &mut Recipe, part: &str) -> Result<(), Error> {
    let part =
        serde_json::from_value(part.into()).map_err(|reason| Error::RecipeField { field: "without".into(), reason })?;
    if recipe.uses(part) {
        recipe.without.push(part);
    }
    Ok(())
}
