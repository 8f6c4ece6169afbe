//! The settings of `study.toml`, whose comments in `template.toml` explain them.

use std::net::SocketAddr;
use std::path::{Path, PathBuf};

use capmatch_learn::federated::{Exchange, Recipe};
use capmatch_link::files::{self, FileError};
use capmatch_link::{Address, IdentityError};
use capmatch_privacy::{Budget, BudgetError};
use serde::Deserialize;
use toml::Value;

use super::Term;
use super::data::Data;
use crate::engine::{self, Settings};
use crate::teacher::private_recipe;

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Config {
    format: u32,
    #[serde(default)]
    pub seed: u64,
    #[serde(default = "automatic")]
    pub device: String,
    #[serde(default = "kept_models")]
    pub kept_models: u32,
    pub data: Data,
    pub network: Network,
    #[serde(default)]
    pub recipe: Recipe,
    #[serde(default)]
    pub cohort: Cohort,
    #[serde(default)]
    privacy: Privacy,
    #[serde(default)]
    deadlines: Deadlines,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(deny_unknown_fields)]
pub struct Network {
    pub hosts: Vec<String>,
    pub listen: SocketAddr,
    public_port: Option<u16>,
    #[serde(default = "certificate_term")]
    pub certificate_term: Term,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
pub struct Cohort {
    pub min_clients: usize,
    size: Option<usize>,
    group_size: Option<usize>,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Privacy {
    secure_sum: bool,
    epsilon: Option<f64>,
    delta: f64,
}

#[derive(Clone, Debug, PartialEq, Deserialize)]
#[serde(default, deny_unknown_fields)]
struct Deadlines {
    gather: Term,
    answer: Term,
    learn: Term,
    reconnect: Term,
    patience: Term,
}

impl Config {
    /// The defaults, with no data yet.
    pub fn new(hosts: Vec<String>, listen: SocketAddr) -> Self {
        Self {
            format: FORMAT,
            seed: 0,
            device: automatic(),
            kept_models: kept_models(),
            data: Data::default(),
            network: Network { hosts, listen, public_port: None, certificate_term: certificate_term() },
            recipe: Recipe::default(),
            cohort: Cohort::default(),
            privacy: Privacy::default(),
            deadlines: Deadlines::default(),
        }
    }

    /// A relative data path starts at the file's folder.
    pub(super) fn read(path: &Path) -> Result<Self, FileError> {
        let mut config: Self = files::read_toml(path, FORMAT)?;
        config.check().map_err(|problem| FileError::invalid(path, problem))?;
        config.data.path = path.parent().map_or_else(PathBuf::new, Path::to_owned).join(&config.data.path);
        Ok(config)
    }

    /// Sets the budget, and the rounds that make best use of it with the smallest cohort.
    pub fn set_budget(&mut self, epsilon: f64, delta: Option<f64>) -> Result<(), BudgetError> {
        self.privacy = Privacy { epsilon: Some(epsilon), delta: delta.unwrap_or(self.privacy.delta), ..self.privacy };
        if let Some(Recipe { rounds, teacher_steps, .. }) = self.private_recipe()? {
            (self.recipe.rounds, self.recipe.teacher_steps) = (rounds, teacher_steps);
        }
        Ok(())
    }

    /// The recipe that runs: a privacy budget replaces the exchange, and is spread over the rounds that are set.
    pub fn effective_recipe(&self) -> Recipe {
        match self.private_recipe().expect("the settings were checked") {
            Some(Recipe { exchange, private, .. }) => Recipe { exchange, private, ..self.recipe.clone() },
            None => self.recipe.clone(),
        }
    }

    pub(crate) fn plan(&self, run: &str) -> Settings {
        let Deadlines { gather, answer, learn, reconnect, patience } = self.deadlines;
        let [gather, answer, learn, reconnect, patience] =
            [gather, answer, learn, reconnect, patience].map(|term| term.0);
        Settings {
            min_clients: self.cohort.min_clients,
            cohort: self.cohort.size,
            group_size: self.cohort.group_size,
            secure_sum: self.privacy.secure_sum,
            budget: self.budget().expect("the settings were checked"),
            deadlines: engine::Deadlines { gather, answer, learn, reconnect, patience },
            ..Settings::new(run, self.seed, &self.recipe)
        }
    }

    pub(super) fn check(&self) -> Result<(), String> {
        self.network.check()?;
        self.recipe.check().map_err(|error| error.to_string())?;
        self.budget().map_err(|error| error.to_string())?;
        if self.recipe.exchange == Exchange::Private || self.recipe.private.is_some() {
            return Err("the private exchange is not set by hand: set epsilon, and it follows".into());
        }
        if self.kept_models == 0 {
            return Err("kept_models must be at least 1".into());
        }
        if i64::try_from(self.seed).is_err() || self.data.path.to_str().is_none() {
            return Err("study.toml can hold only a seed below 2^63 and a data path in UTF-8".into());
        }
        self.plan("").check().map_err(|error| error.to_string())
    }

    /// The file that `init` writes.
    pub(super) fn commented(&self) -> String {
        let text = |value: &dyn ToString| Value::from(value.to_string()).to_string();
        let list = |values: &[String]| Value::from(values.to_vec()).to_string();
        let setting = |name: &str| match name {
            "seed" => self.seed.to_string(),
            "device" => text(&self.device),
            "kept_models" => self.kept_models.to_string(),
            "path" => text(&self.data.path.display()),
            "labelled_wearers" => list(&self.data.labelled_wearers),
            "test_wearers" => list(&self.data.test_wearers),
            "reading" => list(&self.data.reading.0),
            "hosts" => list(&self.network.hosts),
            "listen" => text(&self.network.listen),
            "certificate_term" => text(&self.network.certificate_term),
            "rounds" => self.recipe.rounds.to_string(),
            "exchange" => text(&self.recipe.exchange),
            "rest_of_recipe" => self.rest_of_recipe(),
            "min_clients" => self.cohort.min_clients.to_string(),
            "secure_sum" => self.privacy.secure_sum.to_string(),
            "epsilon" => {
                self.privacy.epsilon.map_or("# epsilon = 8.0".into(), |epsilon| format!("epsilon = {epsilon:?}"))
            }
            "delta" => format!("{:e}", self.privacy.delta),
            "gather" => text(&self.deadlines.gather),
            "answer" => text(&self.deadlines.answer),
            "learn" => text(&self.deadlines.learn),
            "reconnect" => text(&self.deadlines.reconnect),
            "patience" => text(&self.deadlines.patience),
            _ => unreachable!("the template asks for {name}"),
        };
        let parts = include_str!("template.toml").split(['{', '}']).enumerate();
        parts.map(|(place, part)| if place % 2 == 0 { part.into() } else { setting(part) }).collect()
    }

    /// All of the recipe is written out, so that an upgrade with other defaults leaves a study as it was.
    fn rest_of_recipe(&self) -> String {
        let mut rest = toml::Table::try_from(&self.recipe).expect("a recipe is plain data");
        rest.retain(|setting, _| !["rounds", "exchange"].contains(&setting));
        rest.to_string()
    }

    fn private_recipe(&self) -> Result<Option<Recipe>, BudgetError> {
        let cohort = self.cohort.size.unwrap_or(self.cohort.min_clients);
        Ok(self.budget()?.map(|budget| private_recipe(&self.recipe, budget, cohort)))
    }

    fn budget(&self) -> Result<Option<Budget>, BudgetError> {
        self.privacy.epsilon.map(|epsilon| Budget::new(epsilon, self.privacy.delta)).transpose()
    }
}

impl Network {
    /// Where invitations send sites.
    pub fn address(&self) -> Result<Address, IdentityError> {
        Address::new(self.hosts.first().map_or("", String::as_str), self.port())
    }

    /// The names as a certificate bears them.
    pub(crate) fn names(&self) -> Result<Vec<String>, IdentityError> {
        self.hosts.iter().map(|host| Ok(Address::new(host, self.port())?.host())).collect()
    }

    fn port(&self) -> u16 {
        self.public_port.unwrap_or(self.listen.port())
    }

    fn check(&self) -> Result<(), String> {
        self.address().and_then(|_| self.names()).map_err(|error| format!("hosts: {error}"))?;
        if self.listen.port() == 0 || self.port() == 0 {
            return Err("listen and public_port cannot be port 0, as invitations must name the port".into());
        }
        if self.certificate_term.seconds() < 3 {
            return Err("certificate_term must be at least 3s".into());
        }
        Ok(())
    }
}

impl Default for Cohort {
    fn default() -> Self {
        Self { min_clients: Settings::new("", 0, &Recipe::default()).min_clients, size: None, group_size: None }
    }
}

impl Default for Privacy {
    fn default() -> Self {
        Self { secure_sum: true, epsilon: None, delta: 1e-5 }
    }
}

impl Default for Deadlines {
    fn default() -> Self {
        let engine::Deadlines { gather, answer, learn, reconnect, patience } = engine::Deadlines::default();
        let [gather, answer, learn, reconnect, patience] = [gather, answer, learn, reconnect, patience].map(Term);
        Self { gather, answer, learn, reconnect, patience }
    }
}

fn automatic() -> String {
    "auto".into()
}

fn kept_models() -> u32 {
    20
}

fn certificate_term() -> Term {
    Term::days(180)
}

const FORMAT: u32 = 1;

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_written_file_reads_back_whatever_its_text_holds() {
        let mut config = Config::new(vec!["[::1]".into()], "[::]:7443".parse().unwrap());
        config.data.path = "C:\\data\\{seed} \"it's\"\n[privacy]".into();
        config.data.test_wearers = vec!["Zoë}".into()];
        for epsilon in [None, Some(8.0), Some(1e-7)] {
            config.privacy.epsilon = epsilon;
            assert_eq!(toml::from_str(&config.commented()), Ok(config.clone()));
        }
    }

    #[test]
    fn every_example_in_the_file_is_a_real_setting() {
        let text = Config::new(vec!["localhost".into()], "0.0.0.0:7443".parse().unwrap()).commented();
        let uncomment = |line| if str::contains(line, " = ") { line.trim_start_matches("# ") } else { line };
        let config: Config = toml::from_str(&text.lines().map(uncomment).collect::<Vec<_>>().join("\n")).unwrap();
        assert_eq!((config.network.port(), config.cohort.size, config.privacy.epsilon), (443, Some(100), Some(8.0)));
    }
}
