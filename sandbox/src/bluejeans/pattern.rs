//! `recurrencePattern`, both ways.

use chrono::{DateTime, Weekday};
use serde_json::{Value, json};

use crate::{Recurrence, Repeat};

const WEEKS: [(i32, &str); 5] =
    [(1, "FIRST"), (2, "SECOND"), (3, "THIRD"), (4, "FOURTH"), (-1, "LAST")];

pub(super) fn to_json(rule: &Recurrence) -> Value {
    let (kind, mask, day, week) = match &rule.repeat {
        Repeat::Daily => ("DAILY", 0, 0, None),
        Repeat::Weekly(days) => {
            ("WEEKLY", days.iter().fold(0, |mask, day| mask | bit(*day)), 0, None)
        }
        Repeat::MonthlyByDay(day) => ("MONTHLY", 0, *day, None),
        Repeat::MonthlyByWeek(week, day) => {
            ("MONTHLY", bit(*day), 0, WEEKS.iter().find(|it| it.0 == *week))
        }
    };
    json!({
        "recurrenceType": kind,
        "frequency": rule.interval,
        "daysOfWeekMask": mask,
        "dayOfMonth": day,
        "weekOfMonth": week.map_or("NONE", |week| week.1),
        "monthOfYear": "NONE",
        "recurrenceCount": rule.count.unwrap_or(0),
        "endDate": rule.until.map(|until| until.timestamp_millis()),
    })
}

pub(super) fn from_json(pattern: &Value) -> Option<Recurrence> {
    let positive = |name| integer(&pattern[name]).filter(|number| *number > 0);
    let small = |name| u32::try_from(positive(name)?).ok();
    let mask = small("daysOfWeekMask").unwrap_or(0);
    let week_days = (0..7).filter_map(|number| Weekday::try_from(number).ok());
    let days: Vec<_> = week_days.filter(|day| mask & bit(*day) != 0).collect();
    let week = WEEKS.iter().find(|week| pattern["weekOfMonth"] == week.1);
    let repeat = match (pattern["recurrenceType"].as_str()?, week) {
        ("DAILY", _) => Repeat::Daily,
        ("WEEKLY", _) if !days.is_empty() => Repeat::Weekly(days),
        ("MONTHLY", Some(week)) => Repeat::MonthlyByWeek(week.0, *days.first()?),
        ("MONTHLY", None) => Repeat::MonthlyByDay(small("dayOfMonth")?),
        _ => return None,
    };
    Some(Recurrence {
        interval: small("frequency").unwrap_or(1),
        count: small("recurrenceCount"),
        until: positive("endDate").and_then(DateTime::from_timestamp_millis),
        ..Recurrence::new(repeat)
    })
}

/// Also reads a quoted number, which a client echoes under `numbers_as_strings`.
pub(super) fn integer(value: &Value) -> Option<i64> {
    value.as_i64().or_else(|| value.as_str()?.parse().ok())
}

fn bit(day: Weekday) -> u32 {
    1 << day.num_days_from_sunday()
}
