//! The report's page. It has no scripts and fetches nothing.

use bytesize::ByteSize;
use maud::{DOCTYPE, Markup, PreEscaped, html};

use super::charts::{self, count};
use super::figures::{Figures, Period};
use super::staff::{Department, Licences, SpareLicence};
use crate::model::{HOUR, Timestamp, UserState};
use crate::support::text::{self, shorten};

const LONGEST_LABEL: usize = 80;
/// Further spare licences are folded away.
const SPARE_SHOWN: usize = 8;

pub fn render(figures: &Figures, period: &Period) -> Markup {
    let range = match (period.from, period.to) {
        (Some(from), Some(to)) => {
            format!("{} to {}", from.format("%-d %B %Y"), to.format("%-d %B %Y"))
        }
        (Some(from), None) => format!("From {}", from.format("%-d %B %Y")),
        (None, Some(to)) => format!("Up to {}", to.format("%-d %B %Y")),
        (None, None) => "All time".into(),
    };
    let (unit, bars) = &figures.over_time;
    let no_meetings = "No meetings took place in this period.";
    html! {
        (DOCTYPE)
        html lang="en" {
            head {
                meta charset="utf-8";
                meta name="viewport" content="width=device-width, initial-scale=1";
                meta http-equiv="Content-Security-Policy" content="default-src 'none'; style-src 'unsafe-inline'";
                title { "Meeting report" }
                style { (PreEscaped(include_str!("style.css"))) }
            }
            body {
                h1 { "Meeting report" }
                p.note { (range) " · times in " (period.zone.name()) " · made by meetsync at " (Timestamp::now()) }
                (tiles(figures))
                main {
                    (section("Usage over time", bars.is_empty(), no_meetings, html! {
                        (charts::columns(bars, "Meetings over time"))
                        p.note { "Meetings in each " (unit) "." }
                    }))
                    (section("Busiest hours", bars.is_empty(), no_meetings, charts::heatmap(&figures.hours)))
                    @if !figures.departments.is_empty() {
                        (section("Usage by department", bars.is_empty(), no_meetings, departments(&figures.departments)))
                    }
                    @if figures.licences.held > 0 {
                        (section("Who has a licence and does not need it", figures.licences.spare.is_empty(), "Everyone with a licence needed it in the last 90 days.", licences(&figures.licences, period)))
                    }
                    (section("Top hosts", bars.is_empty(), no_meetings, hosts(figures)))
                    (section("No-shows", figures.no_shows.is_empty(), "No planned meeting is known to have been missed.", no_shows(figures)))
                    (section("Recording storage", figures.top_storage.is_empty(), "No recordings were made in this period.", storage(figures)))
                    (section("Sync health", figures.users.is_empty(), "Nobody has connected yet.", health(figures)))
                }
            }
        }
    }
}

fn section(title: &str, empty: bool, when_empty: &str, body: Markup) -> Markup {
    html! { section { h2 { (title) } @if empty { p.note { (when_empty) } } @else { (body) } } }
}

fn hours(seconds: i64) -> String {
    match seconds {
        ..36_000 => format!("{:.1}", seconds as f64 / HOUR as f64),
        _ => count(seconds.saturating_add(HOUR / 2) / HOUR),
    }
}

fn size(bytes: i64) -> String {
    ByteSize(bytes.unsigned_abs()).to_string()
}

fn tiles(figures: &Figures) -> Markup {
    let (missed, planned) = figures.missed;
    let rate = if planned == 0 {
        "–".into()
    } else {
        format!("{:.0}%", 100.0 * missed as f64 / planned as f64)
    };
    let tiles = [
        (count(figures.total.meetings), "meetings"),
        (hours(figures.total.seconds), "meeting hours"),
        (hours(figures.total.participant_seconds), "participant hours"),
        (count(figures.host_count as i64), "hosts"),
        (rate, "planned, not held"),
        (size(figures.stored.1), "of recordings"),
    ];
    html! { div.tiles { @for (value, label) in tiles { div { strong { (value) } span.note { (label) } } } } }
}

/// Each row is a label, the size of its bar, and two figures.
fn ranking(headings: [&str; 3], rows: Vec<(Markup, i64, [String; 2])>) -> Markup {
    let most = rows.iter().map(|(_, value, _)| *value).max().unwrap_or(0);
    html! {
        table {
            tr { @for heading in headings { th { (heading) } } }
            @for (label, value, figures) in rows {
                tr { td { (label) (charts::share(value, most)) } @for figure in figures { td { (figure) } } }
            }
        }
    }
}

fn label(text: &str) -> Markup {
    html! { (shorten(text, LONGEST_LABEL)) }
}

fn hosts(figures: &Figures) -> Markup {
    let rows = figures.top_hosts.iter().map(|(host, usage)| {
        (label(host), usage.seconds, [count(usage.meetings), hours(usage.seconds)])
    });
    ranking(["Host", "Meetings", "Hours"], rows.collect())
}

fn departments(departments: &[Department]) -> Markup {
    let rows = departments.iter().map(|department| {
        let hosts = text::count(department.hosts, "host");
        let name = html! { (label(department.name.as_deref().unwrap_or("No department"))) " " span.note { (hosts) } };
        (name, department.seconds, [count(department.meetings), hours(department.seconds)])
    });
    ranking(["Department", "Meetings", "Hours"], rows.collect())
}

fn licences(licences: &Licences, period: &Period) -> Markup {
    let certain = licences.spare.iter().filter(|spare| spare.is_certain).count();
    let unsure = licences.spare.len() - certain;
    let (shown, folded) = licences.spare.split_at(SPARE_SHOWN.min(licences.spare.len()));
    html! {
        (spare_licences(shown, period))
        @if !folded.is_empty() {
            details { summary.note { (count(folded.len() as i64)) " more" } (spare_licences(folded, period)) }
        }
        p.note {
            "In the last 90 days, " (count(certain as i64)) " of " (text::count(licences.held, "licensed user"))
            " held no meeting over 40 minutes and no webinar, and recorded nothing."
            @if unsure > 0 {
                " For " (count(unsure as i64)) " marked unsure, we lack some of those days' meetings, \
                  or they joined since."
            }
        }
    }
}

fn spare_licences(spare: &[SpareLicence], period: &Period) -> Markup {
    let day =
        |time: Timestamp| time.utc().with_timezone(&period.zone).format("%-d %b %Y").to_string();
    html! {
        table {
            tr { th { "User" } th { "Meetings" } th { "Last meeting" } }
            @for licence in spare {
                tr {
                    td {
                        (label(&licence.holder))
                        @if let Some(department) = &licence.department { " " span.note { (label(department)) } }
                        @if !licence.is_certain { " " span.warn { "unsure" } }
                    }
                    td { (licence.meetings.map_or("–".into(), count)) }
                    td { (licence.last_meeting_at.map_or("none seen".into(), day)) }
                }
            }
        }
    }
}

fn no_shows(figures: &Figures) -> Markup {
    let rows = figures.no_shows.iter().map(|meeting| {
        let name = html! { (label(meeting.title.as_deref().unwrap_or("Untitled"))) " " span.note { (label(meeting.host.as_deref().unwrap_or_default())) } };
        (name, meeting.missed, [count(meeting.missed), count(meeting.planned)])
    });
    html! {
        (ranking(["Meeting", "Missed", "Planned"], rows.collect()))
        p.note { "Only where history covers the time. A meeting that one person joined alone may \
                  count as missed." }
    }
}

fn storage(figures: &Figures) -> Markup {
    let rows = figures
        .top_storage
        .iter()
        .map(|(host, recordings, bytes)| (label(host), *bytes, [count(*recordings), size(*bytes)]));
    ranking(["Owner", "Recordings", "Size"], rows.collect())
}

fn health(figures: &Figures) -> Markup {
    let users = |state| {
        figures
            .users
            .iter()
            .filter(|users| users.state == state)
            .map(|users| users.users)
            .sum::<i64>()
    };
    let need_consent = users(UserState::NeedsConsent);
    html! {
        table {
            tr { th { "Stream" } th { "Oldest sync (UTC)" } th { "Users behind" } }
            @for stream in &figures.streams {
                @let behind = stream.failing.max(stream.backfilling) + stream.off;
                tr {
                    td { (stream.stream.replace('_', " ")) " " span.note { (stream.provider) } }
                    td { (stream.oldest_success_at.map_or("never".into(), |time| time.utc().format("%-d %b %H:%M").to_string())) }
                    td.warn[behind > 0] { (count(behind)) }
                }
            }
        }
        p.note {
            (count(users(UserState::Active))) " active, " (count(users(UserState::Paused))) " paused, "
            span.warn[need_consent > 0] { (count(need_consent)) " needing to connect again" } "."
        }
    }
}
