//! The `meetings` commands that change something, at the provider and then in the tables.

use std::io::{IsTerminal, stdin};

use anyhow::{Result, anyhow, bail, ensure};
use chrono_tz::Tz;
use serde_json::json;

use super::read::{self, Show};
use crate::cli::context::Live;
use crate::cli::{Exit, output, when};
use crate::config::{self, UsageError};
use crate::model::{HOUR, ScheduledMeeting, Timestamp};
use crate::provider::bluejeans::{MeetingChanges, NewMeeting};
use crate::provider::{self, ErrorKind};
use crate::sync;

#[derive(clap::Args)]
pub struct Fields {
    /// The meeting's title
    #[arg(long, value_parser = clap::builder::NonEmptyStringValueParser::new())]
    title: Option<String>,
    /// Local, as "2030-07-01 09:00", or RFC 3339
    #[arg(long, value_name = "TIME")]
    start: Option<String>,
    /// Such as 45m or 1h30m [default for a new meeting: 1h]
    #[arg(long, value_parser = when::meeting_length)]
    duration: Option<i64>,
    /// The meeting's time zone, in which a local --start is read [default: the user's]
    #[arg(long, value_name = "ZONE", value_parser = config::timezone)]
    timezone: Option<Tz>,
    /// The meeting's description
    #[arg(long)]
    description: Option<String>,
    /// Add these addresses to the invitees
    #[arg(long, value_name = "EMAIL", num_args = 1.., value_delimiter = ',', value_parser = address)]
    invite: Vec<String>,
    #[command(flatten)]
    show: Show,
}

fn address(text: &str) -> Result<String> {
    let text = text.trim();
    let plausible = text.split_once('@').is_some_and(|(name, domain)| {
        !name.is_empty() && !domain.is_empty() && !domain.contains('@')
    });
    ensure!(
        plausible && !text.contains(|c: char| c.is_whitespace() || c.is_control()),
        "write an e-mail address, such as ada@example.com"
    );
    Ok(text.to_owned())
}

impl Fields {
    fn zone(&self, live: &Live) -> Option<Tz> {
        self.timezone.or_else(|| live.user.timezone.as_deref()?.parse().ok())
    }

    fn starts_at(&self, live: &Live) -> Result<Option<Timestamp>, UsageError> {
        self.start.as_deref().map(|text| when::start(text, self.zone(live))).transpose()
    }

    /// A local time is read in the user's zone, though its writer may have meant the meeting's.
    fn warn_of_other_zone(&self, live: &Live, meeting: &ScheduledMeeting) {
        let own = meeting.timezone.as_deref().and_then(|name| name.parse::<Tz>().ok());
        if let (Some(text), Some(used), Some(own)) = (&self.start, self.zone(live), own)
            && when::start(text, Some(used)).ok() != when::start(text, Some(own)).ok()
        {
            output::note(format_args!(
                "warning: --start was read in {used}, but the meeting's zone is {own}; if you \
                 meant that, repeat the command with --timezone {own}"
            ));
        }
    }

    /// `invitees` and those to invite, each once.
    fn invited(&self, mut invitees: Vec<String>) -> Vec<String> {
        for email in &self.invite {
            if !invitees.iter().any(|known| known.eq_ignore_ascii_case(email)) {
                invitees.push(email.clone());
            }
        }
        invitees
    }
}

pub async fn create(live: &Live, fields: Fields, send_email: bool, json: bool) -> Result<Exit> {
    let client = live.bluejeans()?;
    let (Some(title), Some(start)) = (&fields.title, fields.starts_at(live)?) else {
        bail!(UsageError("give --title and --start".into()));
    };
    if start < Timestamp::now() - HOUR {
        output::note(format_args!("warning: {start} is in the past"));
    }
    let mut meeting = NewMeeting::new(
        title,
        start,
        fields.duration.unwrap_or(HOUR),
        fields.zone(live).unwrap_or(Tz::UTC).name(),
    );
    (meeting.description, meeting.invitees, meeting.send_email) =
        (fields.description.clone(), fields.invited(Vec::new()), send_email);
    let created = client.create_meeting(&live.session, &meeting).await.map_err(unknown_outcome)?;
    store_and_print(live, created, fields.show, json).await
}

pub async fn update(
    live: &Live,
    id: &str,
    fields: Fields,
    uninvite: &[String],
    json: bool,
) -> Result<Exit> {
    let client = live.bluejeans()?;
    let mut changes = MeetingChanges {
        title: fields.title.clone(),
        description: fields.description.clone(),
        starts_at: fields.starts_at(live)?,
        duration_seconds: fields.duration,
        timezone: fields.timezone.map(|zone| zone.name().into()),
        invitees: None,
    };
    if !fields.invite.is_empty() || !uninvite.is_empty() {
        let mut invitees = client.meeting(&live.session, id).await?.invitees;
        for unwanted in uninvite {
            let before = invitees.len();
            invitees.retain(|email| !email.eq_ignore_ascii_case(unwanted.trim()));
            if invitees.len() == before {
                output::note(format_args!("warning: {unwanted} was not invited"));
            }
        }
        changes.invitees = Some(fields.invited(invitees));
    }
    if changes == MeetingChanges::default() {
        bail!(UsageError(
            "nothing to change; `meetsync meetings update --help` lists the flags".into()
        ));
    }
    let updated =
        client.update_meeting(&live.session, id, &changes).await.map_err(unknown_outcome)?;
    fields.warn_of_other_zone(live, &updated);
    store_and_print(live, updated, fields.show, json).await
}

pub async fn cancel(
    live: &Live,
    id: &str,
    yes: bool,
    notice: Option<&str>,
    json: bool,
) -> Result<Exit> {
    let client = live.bluejeans()?;
    if !yes {
        ensure!(
            stdin().is_terminal(),
            UsageError("there is no terminal to ask on; add --yes to cancel the meeting".into())
        );
        let title = client.meeting(&live.session, id).await?.title.unwrap_or_default();
        output::note(format_args!("Cancel meeting {id}, \"{title}\"? [y/N]"));
        let answer = tokio::task::spawn_blocking(|| stdin().lines().next().transpose()).await??;
        ensure!(
            matches!(answer.unwrap_or_default().trim().to_lowercase().as_str(), "y" | "yes"),
            "the meeting was not cancelled"
        );
    }
    client.cancel_meeting(&live.session, id, notice).await.map_err(unknown_outcome)?;
    let exit =
        warn_if_unstored(sync::store_cancellation(&live.services, live.user.id, id.into()).await);
    if json {
        output::json(&json!({"source_id": id, "cancelled": true}))?;
    } else {
        output::line(format_args!("Cancelled meeting {id}."))?;
    }
    Ok(exit)
}

fn unknown_outcome(error: provider::Error) -> anyhow::Error {
    match error.kind() {
        ErrorKind::Unavailable | ErrorKind::Invalid => anyhow!(
            "{error}; the outcome is unknown, so look at `meetsync meetings list` before trying \
             again"
        ),
        _ => error.into(),
    }
}

async fn store_and_print(
    live: &Live,
    meeting: ScheduledMeeting,
    show: Show,
    json: bool,
) -> Result<Exit> {
    let record = read::record(&meeting, show)?;
    let exit = warn_if_unstored(sync::store_meeting(&live.services, live.user.id, meeting).await);
    output::record(json, &record).map(|_| exit)
}

/// The provider has made the change, so failing to store it must not read as failing to make it.
fn warn_if_unstored(stored: Result<()>) -> Exit {
    let stored = stored.inspect_err(|error| {
        output::note(format_args!(
            "warning: done, but the tables show it only after the next sync: {error:#}"
        ))
    });
    Exit::partial_if(stored.is_err())
}
