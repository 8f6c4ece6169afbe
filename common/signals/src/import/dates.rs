//! Dates and clock times in any common spelling.

use jiff::civil::Date;

use crate::DateOrder;

pub const DAY: f64 = 86_400.0;

/// A date, a clock time or both, as written.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Stamp {
    pub date: Option<WrittenDate>,
    /// Since midnight.
    pub seconds: Option<f64>,
    /// The number after a third colon. Apps count it in different units.
    pub ticks: u32,
    /// Seconds ahead of UTC.
    pub utc_offset: Option<f64>,
}

#[derive(Clone, Copy, Debug, PartialEq)]
pub enum WrittenDate {
    Known {
        year: u32,
        month: u32,
        day: u32,
    },
    /// Such as 01/02/2024.
    EitherOrder {
        first: u32,
        second: u32,
        year: u32,
    },
}

impl WrittenDate {
    /// Midnight of this date, in seconds since 1970 on the same clock.
    pub fn midnight(self, order: DateOrder) -> Option<f64> {
        let (year, month, day) = match (self, order) {
            (Self::Known { year, month, day }, _) => (year, month, day),
            (Self::EitherOrder { first, second, year }, DateOrder::DayFirst) => (year, second, first),
            (Self::EitherOrder { first, second, year }, DateOrder::MonthFirst) => (year, first, second),
        };
        let date = Date::new(year.try_into().ok()?, month.try_into().ok()?, day.try_into().ok()?).ok()?;
        Some(date.duration_since(Date::constant(1970, 1, 1)).as_secs_f64())
    }

    /// The order, if only one gives a real date.
    pub fn evident_order(self) -> Option<DateOrder> {
        match (self.midnight(DateOrder::DayFirst), self.midnight(DateOrder::MonthFirst)) {
            (Some(_), None) => Some(DateOrder::DayFirst),
            (None, Some(_)) => Some(DateOrder::MonthFirst),
            _ => None,
        }
    }
}

impl Stamp {
    pub fn parse(text: &[u8]) -> Option<Self> {
        let Parts { numbers, count, month, afternoon, utc_offset } = Parts::of(text.trim_ascii())?;
        let (date, clock) = match (month, &numbers[..count]) {
            (Some(month), [a, b, clock @ ..]) => {
                let (year, day) = if a.digits == 4 { (a, b) } else { (b, a) };
                (Some(WrittenDate::Known { year: year.year(), month, day: day.value }), clock)
            }
            (None, [a, b, c, clock @ ..]) if b"-/.".contains(&b.after) && b.after == c.after && b.digits <= 2 => {
                let (first, second, year) = (a.value, b.value, c.year());
                let date = match (a.digits, b.after, c.digits) {
                    (4, _, 1..=2) => WrittenDate::Known { year: first, month: second, day: c.value },
                    (1..=2, b'.', 4) => WrittenDate::Known { year, month: second, day: first },
                    (1..=2, _, 2 | 4) => WrittenDate::EitherOrder { first, second, year },
                    _ => return None,
                };
                (Some(date), clock)
            }
            (None, clock @ [_, Number { after: b':', .. }, ..]) => (None, clock),
            (None, clock @ [_] | clock @ [_, _]) if afternoon.is_some() => (None, clock),
            _ => return None,
        };
        let whole = |hours: u32, minutes: u32, seconds: u32| {
            let hours = afternoon.map_or(hours, |afternoon| hours % 12 + if afternoon { 12 } else { 0 });
            (hours < 1000 && minutes < 60 && seconds <= 60).then(|| f64::from(3600 * hours + 60 * minutes + seconds))
        };
        let (seconds, ticks) = match clock {
            [] => (None, 0),
            [hours] => (Some(whole(hours.value, 0, 0)?), 0),
            [hours, minutes] => (Some(whole(hours.value, minutes.value, 0)?), 0),
            // Spreadsheets drop the hour from a time with a fraction.
            [minutes, seconds, part] if seconds.after == b':' && part.after != b':' => {
                (Some(whole(0, minutes.value, seconds.value)? + part.fraction()), 0)
            }
            [hours, minutes, seconds] => (Some(whole(hours.value, minutes.value, seconds.value)?), 0),
            [hours, minutes, seconds, part] => {
                let whole = whole(hours.value, minutes.value, seconds.value)?;
                if part.after == b':' { (Some(whole), part.value) } else { (Some(whole + part.fraction()), 0) }
            }
            _ => return None,
        };
        Some(Self { date, seconds, ticks, utc_offset })
    }
}

#[derive(Clone, Copy, Default)]
struct Number {
    /// Of the first nine digits.
    value: u32,
    digits: usize,
    /// The character before it.
    after: u8,
}

impl Number {
    fn year(self) -> u32 {
        if self.digits == 2 { 2000 + self.value } else { self.value }
    }

    fn fraction(self) -> f64 {
        f64::from(self.value) / f64::from(10_u32.pow(self.digits.min(9) as u32))
    }
}

#[derive(Default)]
struct Parts {
    numbers: [Number; 7],
    count: usize,
    month: Option<u32>,
    afternoon: Option<bool>,
    utc_offset: Option<f64>,
}

impl Parts {
    fn of(text: &[u8]) -> Option<Self> {
        let mut parts = Self::default();
        let (mut at, mut in_clock) = (0, false);
        while let Some(&byte) = text.get(at) {
            let start = at;
            if byte.is_ascii_digit() {
                let mut value = 0;
                while let Some(digit) = text.get(at).filter(|byte| byte.is_ascii_digit()) {
                    value = if at - start < 9 { 10 * value + u32::from(digit - b'0') } else { value };
                    at += 1;
                }
                let after = start.checked_sub(1).map_or(0, |before| text[before]);
                *parts.numbers.get_mut(parts.count)? = Number { value, digits: at - start, after };
                parts.count += 1;
            } else if byte.is_ascii_alphabetic() {
                at += text[at..].iter().take_while(|byte| byte.is_ascii_alphabetic()).count();
                parts.word(&text[start..at])?;
            } else if byte == b'+' || (byte == b'-' && in_clock) {
                parts.utc_offset = Some(utc_offset(&text[at..])?);
                break;
            } else {
                in_clock |= byte == b':';
                at += 1;
            }
        }
        Some(parts)
    }

    fn word(&mut self, word: &[u8]) -> Option<()> {
        let is = |name: &str| word.eq_ignore_ascii_case(name.as_bytes());
        let starts = |name: &&str| word.get(..3).is_some_and(|start| start.eq_ignore_ascii_case(name.as_bytes()));
        if ["t", "m", "at", "st", "nd", "rd", "th"].into_iter().any(is) || WEEKDAYS.iter().any(starts) {
            return Some(());
        }
        if ["z", "utc", "gmt"].into_iter().any(is) {
            self.utc_offset = Some(0.0);
        } else if ["am", "a", "pm", "p"].into_iter().any(is) {
            self.afternoon = Some(word[0].eq_ignore_ascii_case(&b'p'));
        } else {
            self.month = Some(MONTHS.iter().position(starts)? as u32 + 1);
        }
        Some(())
    }
}

/// Seconds ahead of UTC, from +8, -04, +0530 or +05:30.
pub fn utc_offset(text: &[u8]) -> Option<f64> {
    let (sign, rest) = text.split_first().filter(|(sign, _)| b"+-".contains(sign))?;
    let rest = str::from_utf8(rest).ok()?.split([' ', '[']).next()?;
    let (hours, minutes) =
        rest.split_once(':').or(rest.split_at_checked(2).filter(|_| rest.len() == 4)).unwrap_or((rest, "0"));
    let (hours, minutes) = (hours.parse::<u8>().ok()?, minutes.parse::<u8>().ok()?);
    let size = 3600.0 * f64::from(hours) + 60.0 * f64::from(minutes);
    (hours < 24 && minutes < 60).then_some(if *sign == b'-' { -size } else { size })
}

/// Seconds in one unit of `value`, if it counts from 1970 to a year between 2001 and 2096.
pub fn epoch_unit(value: f64) -> Option<f64> {
    [1.0, 1e-3, 1e-6, 1e-9].into_iter().find(|unit| (1e9..4e9).contains(&(value * unit)))
}

/// Seconds since 1970, if `value` can be a spreadsheet's count of days.
pub fn from_serial_days(value: f64) -> Option<f64> {
    (30_000.0..70_000.0).contains(&value).then_some((value - 25_569.0) * DAY)
}

const MONTHS: [&str; 12] = ["jan", "feb", "mar", "apr", "may", "jun", "jul", "aug", "sep", "oct", "nov", "dec"];
const WEEKDAYS: [&str; 7] = ["mon", "tue", "wed", "thu", "fri", "sat", "sun"];

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn one_moment_in_many_spellings() {
        // 14 March 2024, 13:05:09.25
        let moment = 1_710_421_509.25;
        for (text, utc_offset) in [
            ("2024-03-14T13:05:09.250", None),
            ("2024/03/14 13:05:09,25", None),
            ("2024-03-14T13.05.09.250", None),
            ("14.03.2024 13:05:09.25", None),
            ("3/14/24 1:05:09.25 PM", None),
            ("Thu, 14 Mar 2024 13:05:09.250 GMT", Some(0.0)),
            ("March 14th, 2024 at 1:05:09.25 p.m.", None),
            ("2024-03-14 13:05:09.250000000001 -0430", Some(-16_200.0)),
            ("2024-03-14_13:05:09_250 GMT+8", Some(28_800.0)),
        ] {
            let stamp = Stamp::parse(text.as_bytes()).expect(text);
            let date = stamp.date.unwrap();
            let midnight = date.midnight(date.evident_order().unwrap_or(DateOrder::DayFirst)).unwrap();
            assert_eq!((midnight + stamp.seconds.unwrap(), stamp.utc_offset), (moment, utc_offset), "{text}");
        }
    }

    #[test]
    fn clock_times_stand_alone_and_other_text_is_no_time() {
        let seconds = |text: &str| Stamp::parse(text.as_bytes()).and_then(|stamp| stamp.seconds);
        assert_eq!(["9:30", "12:00 am", "3pm", "05:09.5"].map(seconds), [34_200.0, 0.0, 54_000.0, 309.5].map(Some));
        assert_eq!(Stamp::parse(b"10:25:50:020").unwrap().ticks, 20);
        for text in ["", "12.5", "-3", "1e5", "walking", "10:75", "1.234.567"] {
            assert_eq!(Stamp::parse(text.as_bytes()), None, "{text}");
        }
    }
}
