//! A grid of simulations from one file, on local cores or as the tasks of a cluster's job.

mod cluster;
mod file;
mod folds;
mod report;
mod table;

use std::collections::{BTreeMap, BTreeSet};
use std::fs;
use std::path::{Path, PathBuf};
use std::sync::{Arc, Mutex, OnceLock};
use std::time::Instant;

use sha2::{Digest, Sha256};

pub use self::cluster::{Kubernetes, Slurm, shell_word};
use self::file::{COMMAND, MOST_RUNS, Point, SweepFile, too_many_runs};
use self::folds::Folds;
pub use self::table::Series;
use crate::options::{Learning, Settings, parse};
use crate::output::{RESULT_FILE, replace};
use crate::{Destination, Error, Experiment, Laboratory, Population, RunResult, Venue};

pub struct Sweep {
    path: PathBuf,
    text: String,
    title: String,
    cells: Vec<Cell>,
    /// Cells that share data, split and seed, and so a warm start and a control. Tasks on the same data are adjacent.
    tasks: Vec<Vec<usize>>,
    out: PathBuf,
}

/// One run of the grid.
struct Cell {
    point: Point,
    settings: Settings,
    venue: Venue,
    /// Names the run's folder. It follows the options and the recipe, so a changed run is never taken as done.
    id: String,
}

/// Hears of each run as it ends, by the options that set it apart.
pub type Observer<'a> = &'a (dyn Fn(&str, Result<&RunResult, String>) + Sync);

/// What has been run so far.
#[derive(serde::Serialize)]
pub struct Summary {
    pub runs: usize,
    pub finished: usize,
    pub series: Vec<Series>,
    pub table: PathBuf,
    pub report: PathBuf,
}

impl Sweep {
    /// Checks every run's options. Data are looked for in `data_root`, or else beside the file.
    pub fn read(path: &Path, data_root: Option<&Path>, out: &Path) -> Result<Self, Error> {
        let file = SweepFile::read(path)?;
        let data_root = data_root.or(path.parent()).unwrap_or(Path::new(""));
        let (mut cells, mut seen) = (Vec::new(), BTreeSet::new());
        let cell_at =
            |point| Cell::new(point, data_root).map_err(|reason| Error::Unreadable { path: path.into(), reason });
        let mut folds = Folds::default();
        for point in file.points {
            let whole = cell_at(point)?;
            let parts = match folds.of(&whole.point, &whole.settings.learning)? {
                Some(points) => points.into_iter().map(cell_at).collect::<Result<_, _>>()?,
                None => vec![whole],
            };
            cells.extend(parts.into_iter().filter(|cell| seen.insert(cell.id.clone())));
            if cells.len() > MOST_RUNS {
                return Err(Error::Unreadable { path: path.into(), reason: too_many_runs() });
            }
        }
        let mut tasks: BTreeMap<_, Vec<usize>> = BTreeMap::new();
        for (place, cell) in cells.iter().enumerate() {
            tasks.entry(cell.settings.learning.split_key()).or_default().push(place);
        }
        let tasks = tasks.into_values().collect();
        Ok(Self { path: path.into(), text: file.text, title: file.title, cells, tasks, out: out.into() })
    }

    /// Each run's task, and the arguments with which `capmatch simulate` gives the same result, or `train` and its.
    pub fn list(&self) -> Vec<(usize, Vec<String>)> {
        let runs = self.tasks.iter().enumerate().flat_map(|(task, cells)| cells.iter().map(move |&cell| (task, cell)));
        runs.map(|(task, cell)| (task, self.cells[cell].words())).collect()
    }

    /// How many runs are left, in one task or in all.
    pub fn pending(&self, task: Option<usize>) -> Result<usize, Error> {
        Ok(self.pending_tasks(task)?.iter().map(Vec::len).sum())
    }

    /// Runs what is left and returns how many runs failed. One failure does not stop the others.
    pub fn run(&self, task: Option<usize>, threads: usize, observe: Observer) -> Result<usize, Error> {
        let tasks = self.pending_tasks(task)?;
        for cells in &tasks {
            folds::require_data(&cells[0].settings.learning)?;
            Destination::check(Some(&self.folder(cells[0])))?;
        }
        let workers = threads.min(tasks.len());
        let queue = Mutex::new(share_readings(tasks).into_iter());
        let next = || queue.lock().expect("taking a task cannot panic").next();
        let varying = table::varying(&self.cells);
        let observe = |cell: &Cell, result: Result<&RunResult, String>| observe(&cell.describe(&varying), result);
        // Pools of their own keep a thread that waits for a shard from starting a whole other task meanwhile.
        let work = |worker: usize| {
            let pool = rayon::ThreadPoolBuilder::new().num_threads((threads + worker) / workers).build()?;
            let failures = std::iter::from_fn(next)
                .map(|(reading, cells)| pool.install(|| self.run_task(&reading, &cells, &observe)));
            Ok(failures.sum::<usize>())
        };
        std::thread::scope(|scope| {
            let workers: Vec<_> = (0..workers).map(|worker| scope.spawn(move || work(worker))).collect();
            workers
                .into_iter()
                .map(|worker| worker.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .sum()
        })
    }

    /// Writes `results.csv` and `report.html` from the runs that have finished.
    pub fn summarise(&self) -> Result<Summary, Error> {
        fs::create_dir_all(&self.out).map_err(Error::at(&self.out))?;
        // Tasks end together on a cluster: the last to write must also be the last to look.
        let lock_path = self.out.join(".lock");
        let lock = fs::File::create(&lock_path).map_err(Error::at(&lock_path))?;
        // Some network file systems have no locks. Running the sweep once more then completes the summary.
        let _ = lock.lock();
        let finished = self.cells.iter().filter(|cell| self.is_finished(cell));
        let runs: Vec<_> = finished
            .map(|cell| Ok((cell, RunResult::load(&self.folder(cell).join(RESULT_FILE))?)))
            .collect::<Result<_, Error>>()?;
        let summary = Summary {
            runs: self.cells.len(),
            finished: runs.len(),
            series: table::series(&self.cells, &runs),
            table: self.out.join("results.csv"),
            report: self.out.join("report.html"),
        };
        replace(&summary.table, &table::tidy(&self.cells, &runs)).map_err(Error::at(&summary.table))?;
        replace(&summary.report, report::page(self, &summary, &runs).as_bytes()).map_err(Error::at(&summary.report))?;
        Ok(summary)
    }

    fn pending_tasks(&self, only: Option<usize>) -> Result<Vec<Vec<&Cell>>, Error> {
        if self.out.join(RESULT_FILE).exists() {
            return Err(Error::Finished { path: self.out.clone() });
        }
        let tasks = match only {
            Some(task) => {
                std::slice::from_ref(self.tasks.get(task).ok_or(Error::NoSuchTask { task, tasks: self.tasks.len() })?)
            }
            None => &self.tasks[..],
        };
        let pending = |task: &Vec<usize>| -> Vec<_> {
            task.iter().map(|&cell| &self.cells[cell]).filter(|cell| !self.is_finished(cell)).collect()
        };
        Ok(tasks.iter().map(pending).filter(|cells| !cells.is_empty()).collect())
    }

    fn run_task(
        &self,
        reading: &Reading,
        cells: &[&Cell],
        observe: &impl Fn(&Cell, Result<&RunResult, String>),
    ) -> usize {
        let source = &cells[0].settings.learning.source;
        let population =
            reading.get_or_init(|| Population::read(source).map(Arc::new).map_err(|error| error.to_string()));
        let mut laboratory = Laboratory::default();
        let mut failures = 0;
        for cell in cells {
            let result = (population.clone()).and_then(|population| {
                self.run_cell(cell, &population, &mut laboratory).map_err(|error| error.to_string())
            });
            failures += usize::from(result.is_err());
            observe(cell, result.as_ref().map_err(String::clone));
        }
        failures
    }

    fn run_cell(
        &self,
        cell: &Cell,
        population: &Arc<Population>,
        laboratory: &mut Laboratory,
    ) -> Result<RunResult, Error> {
        let started = Instant::now();
        let destination = Destination::check(Some(&self.folder(cell)))?;
        let experiment = Experiment::new(population, &cell.settings, cell.venue)?;
        let outcome = laboratory.run(&experiment, &|_| {})?;
        let comparisons = laboratory.compare(&experiment, |_| {})?;
        let result = RunResult::new(&experiment, &outcome, comparisons, started.elapsed().as_secs_f64());
        destination.write(&experiment, &outcome, &result)?;
        Ok(result)
    }

    fn folder(&self, cell: &Cell) -> PathBuf {
        self.out.join("runs").join(&cell.id)
    }

    fn is_finished(&self, cell: &Cell) -> bool {
        self.folder(cell).join(RESULT_FILE).exists()
    }
}

impl Cell {
    fn new(point: Point, data_root: &Path) -> Result<Self, String> {
        let is_known =
            |key: &String| key.starts_with("set.") || key == COMMAND || Settings::option_names().contains(key);
        if let Some(key) = point.options.keys().find(|key| !is_known(key)) {
            return Err(format!(
                "`{key}` is not an option of a run; these are: {COMMAND}, {}",
                Settings::option_names().join(", ")
            ));
        }
        let arguments = point.arguments();
        let (venue, settings) = match point.options.get(COMMAND).map_or("", String::as_str) {
            "" | "simulate" => (Venue::Federation, Settings::from_arguments(&arguments)),
            TRAIN => (Venue::OneMachine, parse::<Learning, _>(&arguments).map(Settings::from)),
            other => return Err(format!("`{COMMAND}` is `{other}`; write \"simulate\" or \"{TRAIN}\"")),
        };
        let mut settings = settings.map_err(|error| {
            let message = error.to_string();
            let cause = message.trim_start_matches("error: ").split("\n\n").next().unwrap_or_default();
            cause.split_whitespace().collect::<Vec<_>>().join(" ")
        })?;
        let recipe = match settings.recipes(venue) {
            Err(error @ Error::NotFederated { .. }) => Err(format!("{error}, or here {COMMAND} = \"{TRAIN}\"")),
            recipes => recipes.map_err(|error| error.to_string()),
        }?
        .fields(venue);
        // The recipe speaks for the options that only change it, so a default is the same run when spelt out.
        let is_implied = |argument: &str| {
            argument == "--partition=wearer"
                || ["--exchange=", "--set=", "--without="].iter().any(|option| argument.starts_with(option))
        };
        let telling: Vec<_> = arguments.iter().map(String::as_str).filter(|argument| !is_implied(argument)).collect();
        let digest = Sha256::digest(format!("{venue:?}\n{}\n{recipe}", telling.join("\n")));
        let data = &mut settings.learning.source.data;
        if !Population::names_synthetic_wearers(data) {
            *data = data_root.join(&data);
        }
        Ok(Self { point, settings, venue, id: digest[..8].iter().map(|byte| format!("{byte:02x}")).collect() })
    }

    fn words(&self) -> Vec<String> {
        (self.venue == Venue::OneMachine).then(|| TRAIN.to_owned()).into_iter().chain(self.point.arguments()).collect()
    }

    /// These of its options, as `name=value`.
    fn describe(&self, options: &[&str]) -> String {
        let given =
            self.point.options.iter().filter(|(option, value)| {
                options.contains(&option.as_str()) && !["", "false"].contains(&value.as_str())
            });
        let words: Vec<_> =
            given.map(|(option, value)| format!("{}={value}", option.trim_start_matches("set."))).collect();
        if words.is_empty() { "defaults".into() } else { words.join(" ") }
    }
}

/// A data set, read by the first task that needs it and freed after the last.
type Reading = OnceLock<Result<Arc<Population>, String>>;

fn share_readings(tasks: Vec<Vec<&Cell>>) -> Vec<(Arc<Reading>, Vec<&Cell>)> {
    let data = |cells: &[&Cell]| cells[0].settings.learning.split_key().0;
    let shared = tasks.chunk_by(|one, other| data(one) == data(other)).flat_map(|tasks| {
        let reading = Arc::new(Reading::new());
        tasks.iter().map(move |cells| (reading.clone(), cells.clone()))
    });
    shared.collect()
}

const TRAIN: &str = "train";

#[cfg(test)]
mod tests;
