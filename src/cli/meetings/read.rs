//! The `meetings` commands that change nothing.

use anyhow::Result;
use secrecy::ExposeSecret;
use serde_json::{Value, json};

use crate::cli::context::Live;
use crate::cli::{Exit, output};
use crate::model::{ScheduledMeeting, Timestamp};
use crate::provider::bluejeans::InvitationFormat;
use crate::provider::{self, Query, collect};
use crate::sync;

#[derive(Clone, Copy, clap::ValueEnum)]
pub enum Format {
    Text,
    Html,
    Ics,
}

#[derive(Clone, Copy, clap::Args)]
#[group(skip)]
pub struct Show {
    /// Show passcodes, which are otherwise left out
    #[arg(long = "show-passcodes", alias = "show-passcode")]
    pub passcodes: bool,
}

pub fn record(meeting: &ScheduledMeeting, show: Show) -> Result<Value> {
    let mut record =
        output::with_passcode(meeting, "passcode", meeting.passcode.as_ref(), show.passcodes)?;
    let next = meeting
        .occurrences
        .iter()
        .map(|span| span.starts_at)
        .find(|start| *start >= Timestamp::now());
    record["next_starts_at"] = json!(next);
    Ok(record)
}

/// Prints the items that could be read, and says which could not.
fn print<T>(
    items: Vec<provider::Result<T>>,
    record: impl Fn(&T) -> Result<Value>,
    columns: &[(&str, &str)],
    json: bool,
) -> Result<Exit> {
    let records = items.iter().flatten().map(record).collect::<Result<Vec<_>>>()?;
    items
        .iter()
        .filter_map(|item| item.as_ref().err())
        .for_each(|error| output::note(format_args!("warning: {error}")));
    output::records(json, &records, columns, "No meetings.")?;
    Ok(Exit::partial_if(records.len() < items.len()))
}

pub async fn list(live: &Live, show: Show, json: bool) -> Result<Exit> {
    let mut columns = vec![
        ("ID", "source_id"),
        ("NUMBER", "meeting_number"),
        ("NEXT", "next_starts_at"),
        ("TITLE", "title"),
        ("REPEATS", "rrule"),
    ];
    columns.extend(show.passcodes.then_some(("PASSCODE", "passcode")));
    print(
        collect::scheduled(&*live.provider, &live.session).await?,
        |meeting| record(meeting, show),
        &columns,
        json,
    )
}

pub async fn history(
    live: &Live,
    number: Option<String>,
    since: Option<Timestamp>,
    json: bool,
) -> Result<Exit> {
    // Meeting numbers are usually shown in groups.
    let meeting_number = number.map(|number| number.replace([' ', '-'], ""));
    let hints = sync::history_hints(&live.services.store, &live.user, since, None).await?;
    let query = Query { since, meeting_number, hints, ..Query::default() };
    let columns = [
        ("STARTED", "started_at"),
        ("NUMBER", "meeting_number"),
        ("SECONDS", "duration_seconds"),
        ("JOINS", "participant_count"),
        ("TITLE", "title"),
    ];
    print(
        collect::history(&*live.provider, &live.session, &query).await?,
        |meeting| Ok(json!(meeting)),
        &columns,
        json,
    )
}

pub async fn invitation(
    live: &Live,
    id: &str,
    format: Format,
    show: Show,
    json: bool,
) -> Result<Exit> {
    let (client, session) = (live.bluejeans()?, &live.session);
    let (name, format) = match format {
        Format::Text => ("text", InvitationFormat::Text),
        Format::Html => ("html", InvitationFormat::Html),
        Format::Ics => ("ics", InvitationFormat::Ics),
    };
    let mut text = client.invitation(session, id, format).await?;
    if !show.passcodes
        && let Some(passcode) = client.meeting(session, id).await?.passcode
    {
        // A calendar file folds long lines, perhaps in the middle of the passcode.
        let unfolded = if format == InvitationFormat::Ics {
            ["\r\n ", "\r\n\t", "\n ", "\n\t"]
                .iter()
                .fold(text.clone(), |text, fold| text.replace(fold, ""))
        } else {
            text.clone()
        };
        let hidden = hide(&unfolded, passcode.expose_secret());
        if hidden != unfolded {
            output::note(
                "The passcode is hidden; --show-passcodes gives the invitation as it would be sent.",
            );
            text = hidden;
        }
    }
    if json {
        output::json(&json!({"format": name, "invitation": text}))
    } else {
        output::document(&text)
    }
}

/// A short passcode may also be part of a longer number, such as a time, which must stay.
fn hide(text: &str, passcode: &str) -> String {
    let (mut hidden, mut copied) = (String::new(), 0);
    for (at, _) in text.match_indices(passcode) {
        let (before, after) = (&text[..at], &text[at + passcode.len()..]);
        let escaped = before.bytes().nth_back(2) == Some(b'%');
        if (escaped || !before.ends_with(|c: char| c.is_ascii_digit()))
            && !after.starts_with(|c: char| c.is_ascii_digit())
        {
            hidden += &text[copied..at];
            hidden += "[hidden]";
            copied = at + passcode.len();
        }
    }
    hidden + &text[copied..]
}

pub async fn dial_in(
    live: &Live,
    id: &str,
    country: Option<&str>,
    show: Show,
    json: bool,
) -> Result<Exit> {
    let dial_in = live.bluejeans()?.dial_in(&live.session, id, country).await?;
    let mut record = output::with_passcode(
        &dial_in,
        "moderator_passcode",
        dial_in.moderator_passcode.as_ref(),
        show.passcodes,
    )?;
    if json {
        return output::json(&record);
    }
    let numbers =
        record.as_object_mut().and_then(|fields| fields.remove("numbers")).unwrap_or_default();
    output::record(false, &record)?;
    output::line("")?;
    let columns = [
        ("NUMBER", "number"),
        ("COUNTRY", "country"),
        ("CITY", "city"),
        ("TOLL-FREE", "toll_free"),
    ];
    output::records(
        false,
        numbers.as_array().map_or(&[], Vec::as_slice),
        &columns,
        "No dial-in numbers.",
    )
}
