//! The life log as one self-contained page.

use std::collections::BTreeMap;

use super::{LifeLog, Piece, State, clock_time, minutes};

pub fn page(log: &LifeLog, days: &BTreeMap<i64, Vec<Piece>>, title: &str) -> String {
    let clock = match &log.calendar {
        None => "The recording has no clock, so times count from its first sample.",
        Some(calendar) if calendar.lacks_time_zone() => "Times are in UTC; <code>--time-zone</code> gives local days.",
        Some(_) => "Times are on the wearer's clock.",
    };
    let sections: String = days.iter().map(|(&day, pieces)| section(log, day, pieces, days.len() > 2)).collect();
    let (title, style) = (escape(title), include_str!("timeline.css"));
    format!(
        "<!doctype html>\n<html lang=\"en\"><head><meta charset=\"utf-8\">\
         <meta name=\"viewport\" content=\"width=device-width, initial-scale=1\">\
         <title>Activities in {title}</title><style>{style}</style></head>\n<body><main><h1>Activities in {title}</h1>\
         <p>A model's estimates, not observations. {clock}</p>\n{sections}</main></body></html>\n"
    )
}

/// One lane for each state, so that none has to be told by its colour. Many days share one scale.
fn section(log: &LifeLog, day: i64, pieces: &[Piece], shows_whole_day: bool) -> String {
    let first = pieces.iter().map(|piece| piece.start).fold(f64::MAX, f64::min);
    let last = pieces.iter().map(|piece| piece.end).fold(0.0, f64::max);
    let (first, last) = if shows_whole_day { (0.0, super::DAY) } else { (first, last) };
    let step = TICK_SECONDS.into_iter().find(|step| (last - first) / step <= 4.0).unwrap_or(21_600.0);
    let (first, last) = (((first + 0.01) / step).floor() * step, ((last - 0.01) / step).ceil() * step);
    let percent = |seconds: f64| 100.0 * (seconds - first) / (last - first).max(1.0);
    let ticks = || (0..=((last - first) / step).round() as u32).map(|tick| first + f64::from(tick) * step);
    let grid: String =
        ticks().map(|tick| format!(r#"<line x1="{0:.2}%" x2="{0:.2}%" y2="100%"/>"#, percent(tick))).collect();

    let lane = |(state, minutes): (State, f64)| {
        let (name, colour) = match state {
            State::Activity(class) => (escape(&log.classes[class]), COLOURS[class % COLOURS.len()]),
            State::Uncertain => ("<i>uncertain</i>".into(), GREY),
            State::NotWorn => ("<i>not worn</i>".into(), GREY),
            State::Gap => ("<i>no data</i>".into(), GREY),
        };
        let bar = |piece: &Piece| {
            let (x, width) = (percent(piece.start), percent(piece.end) - percent(piece.start));
            let when = format!("{} to {}", clock_time(piece.start), clock_time(piece.end));
            format!(r#"<rect x="{x:.3}%" width="{width:.3}%" y="15%" height="70%"><title>{when}</title></rect>"#)
        };
        let bars: String = pieces.iter().filter(|piece| piece.state == state).map(bar).collect();
        format!(
            "<tr><th>{name}</th><td class=\"lane\"><svg fill=\"{colour}\">{grid}{bars}</svg></td><td>{minutes:.1}</td></tr>\n"
        )
    };
    let lanes: String = minutes(pieces).into_iter().map(lane).collect();
    let label = |tick: f64| {
        let time = clock_time(tick);
        format!(r#"<text x="{:.2}%" y="70%">{}</text>"#, percent(tick), if step < 60.0 { &time } else { &time[..5] })
    };
    let axis: String = ticks().map(label).collect();
    let name = log.day_name(day);
    let name = if name.contains('-') { name } else { format!("Day {name}") };
    format!(
        "<section><h2>{name}</h2><table><thead><tr><th></th><td class=\"lane\"><svg>{axis}</svg></td><td>Minutes</td></tr></thead>\n\
         <tbody>{lanes}</tbody></table></section>\n"
    )
}

fn escape(text: &str) -> String {
    text.replace('&', "&amp;").replace('<', "&lt;").replace('>', "&gt;").replace('"', "&quot;")
}

const TICK_SECONDS: [f64; 12] =
    [5.0, 15.0, 30.0, 60.0, 120.0, 300.0, 600.0, 1800.0, 3600.0, 7200.0, 10_800.0, 21_600.0];
const COLOURS: [&str; 8] = ["#0067a5", "#b85400", "#00795c", "#9c3f83", "#7a6500", "#4f4bb3", "#b3273c", "#23788c"];
const GREY: &str = "#7d8791";
