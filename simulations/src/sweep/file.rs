//! Reads a sweep file and spells out its grids as lists of options.

use std::collections::BTreeMap;
use std::io::Read;
use std::path::Path;

use toml::{Table, Value};

use crate::Error;

pub(super) struct SweepFile {
    pub text: String,
    pub title: String,
    pub points: Vec<Point>,
}

/// One point of a grid: options of `capmatch simulate`, without their dashes.
#[derive(Clone, Debug, Default, PartialEq)]
pub(super) struct Point {
    pub options: BTreeMap<String, String>,
    /// The options that came with the seed. Points that differ only in these are repeats of one another.
    pub repeated: Vec<String>,
}

impl SweepFile {
    pub fn read(path: &Path) -> Result<Self, Error> {
        let refusal = |reason| Error::Unreadable { path: path.to_owned(), reason };
        let mut bytes = Vec::new();
        let file = std::fs::File::open(path).map_err(Error::at(path))?;
        file.take(MOST_BYTES as u64 + 1).read_to_end(&mut bytes).map_err(Error::at(path))?;
        let text = decode(&bytes).map_err(refusal)?;
        let mut table: Table = text.parse().map_err(|error| refusal(format!("{error}")))?;
        match table.remove("format") {
            None | Some(Value::Integer(FORMAT)) => {}
            Some(Value::String(text)) if text.trim().parse() == Ok(FORMAT) => {}
            Some(Value::Integer(found)) if found > FORMAT => {
                return Err(Error::NewerFormat { path: path.to_owned(), found: found as u64, known: FORMAT as u64 });
            }
            Some(other) => return Err(refusal(format!("`format` is {other}; write format = {FORMAT}"))),
        }
        let title = match table.remove("title") {
            Some(title) => scalar("title", &title).map_err(refusal)?,
            None => path.file_stem().unwrap_or_default().to_string_lossy().into_owned(),
        };
        Ok(Self { text, title, points: points(table).map_err(refusal)? })
    }
}

impl Point {
    pub fn arguments(&self) -> Vec<String> {
        let argument = |(option, value): (&String, &String)| match (option.strip_prefix("set."), value.as_str()) {
            (Some(field), _) => Some(format!("--set={field}={value}")),
            (None, "true") if option.starts_with("no-") => Some(format!("--{option}")),
            (None, "false") if option.starts_with("no-") => None,
            (None, "") => None,
            (None, _) if option == COMMAND => None,
            (None, _) => Some(format!("--{option}={value}")),
        };
        self.options.iter().filter_map(argument).collect()
    }

    fn merged(&self, other: &Self) -> Self {
        let mut merged = self.clone();
        merged.options.extend(other.options.clone());
        merged.repeated.extend(other.repeated.clone());
        merged
    }
}

fn decode(bytes: &[u8]) -> Result<String, String> {
    if bytes.len() > MOST_BYTES {
        return Err(format!("a sweep file is at most {MOST_BYTES} bytes"));
    }
    // Follows a byte-order mark, UTF-16's too.
    let (text, _, damaged) = encoding_rs::UTF_8.decode(bytes);
    let text = text.replace("\r\n", "\n").replace('\r', "\n");
    match text.lines().position(|line| line.contains('\0') || damaged && line.contains(char::REPLACEMENT_CHARACTER)) {
        Some(line) => Err(format!("line {} is not UTF-8; save the file as UTF-8", line + 1)),
        None => Ok(text),
    }
}

/// Keys at the top hold for every `[[grid]]` that does not set them itself.
fn points(mut common: Table) -> Result<Vec<Point>, String> {
    let grids = match common.remove("grid") {
        None if common.is_empty() => {
            return Err("the file names no run; give at least one option, such as seed = [0, 1, 2]".into());
        }
        None => vec![Value::Table(Table::new())],
        Some(Value::Array(grids)) if !grids.is_empty() => grids,
        Some(grid) => vec![grid],
    };
    let common = flatten(&common)?;
    let mut points = Vec::new();
    for grid in grids {
        let mut keys = common.clone();
        keys.extend(flatten(grid.as_table().ok_or("`grid` must be a table; start each with a line [[grid]]")?)?);
        points.extend(product(&keys, MOST_RUNS - points.len())?);
    }
    Ok(points)
}

/// Spells keys as options, and `set`'s fields as keys of their own.
fn flatten(table: &Table) -> Result<BTreeMap<String, Value>, String> {
    let mut keys = BTreeMap::new();
    for (key, value) in table {
        let entries = match value {
            Value::Table(fields) if key == "set" => {
                fields.iter().map(|(field, value)| (format!("set.{}", field.replace('-', "_")), value)).collect()
            }
            _ if key == "set" => return Err("write a recipe's field as set.FIELD = VALUE".into()),
            _ => vec![(key.replace('_', "-"), value)],
        };
        for (key, value) in entries {
            if keys.insert(key.clone(), value.clone()).is_some() {
                return Err(format!("`{key}` is given twice"));
            }
        }
    }
    Ok(keys)
}

fn product(keys: &BTreeMap<String, Value>, most: usize) -> Result<Vec<Point>, String> {
    let mut axes: Vec<_> =
        keys.iter().map(|(key, value)| Ok((key, axis(key, value)?))).collect::<Result<_, String>>()?;
    // Tables come last, so that what they set wins over a plain key.
    axes.sort_by_key(|(key, _)| keys[*key].is_table() || keys[*key].get(0).is_some_and(Value::is_table));
    let mut points = vec![Point::default()];
    for (key, choices) in axes {
        if choices.is_empty() {
            return Err(format!("`{key}` is an empty list; give it a value or leave it out"));
        }
        if points.len() * choices.len() > most {
            return Err(too_many_runs());
        }
        points = points.iter().flat_map(|point| choices.iter().map(|choice| point.merged(choice))).collect();
    }
    Ok(points)
}

pub(super) fn too_many_runs() -> String {
    format!("the grids hold more than {MOST_RUNS} runs; split the file")
}

fn axis(key: &str, value: &Value) -> Result<Vec<Point>, String> {
    let is_name = |value: &Value| value.is_integer() || value.as_str().is_some_and(|text| !text.contains(','));
    let choices = match value.as_array() {
        Some(names) if LISTS_OF_NAMES.contains(&key) && names.iter().all(is_name) => std::slice::from_ref(value),
        Some(choices) => choices,
        None => std::slice::from_ref(value),
    };
    choices.iter().map(|choice| point(key, choice)).collect()
}

/// A table sets several options together, whatever its own key.
fn point(key: &str, choice: &Value) -> Result<Point, String> {
    let keys = match choice {
        Value::Table(table) => flatten(table)?,
        _ => BTreeMap::from([(key.to_owned(), choice.clone())]),
    };
    let options =
        keys.iter().map(|(key, value)| Ok((key.clone(), text(key, value)?))).collect::<Result<_, String>>()?;
    Ok(Point { options, repeated: if keys.contains_key("seed") { keys.into_keys().collect() } else { Vec::new() } })
}

fn text(key: &str, value: &Value) -> Result<String, String> {
    match value {
        Value::Array(_) if key.starts_with("set.") => serde_json::to_string(value).map_err(|error| error.to_string()),
        Value::Array(items) => Ok(items.iter().map(|item| scalar(key, item)).collect::<Result<Vec<_>, _>>()?.join(",")),
        _ => scalar(key, value),
    }
}

fn scalar(key: &str, value: &Value) -> Result<String, String> {
    match value {
        Value::String(text) => Ok(text.trim().to_owned()),
        Value::Float(number) => Ok(number.to_string()),
        Value::Array(_) | Value::Table(_) => Err(format!("`{key}` is nested too deeply: {value}")),
        _ => Ok(value.to_string()),
    }
}

/// For these, `[22, 27]` is one value and not two runs.
const LISTS_OF_NAMES: [&str; 5] = ["labelled-wearers", "test-wearers", "withhold-classes", "channels", "compare"];
/// The key that chooses between `simulate` and `train`.
pub(super) const COMMAND: &str = "command";
const FORMAT: i64 = 1;
const MOST_BYTES: usize = 500_000;
pub(super) const MOST_RUNS: usize = 10_000;
