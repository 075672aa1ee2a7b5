//! Compares the tables, row for row, with what the sandbox holds.

use chrono::{TimeDelta, Utc};
use meetsync::sandbox::{File, FileKind, Meeting, Recording, User};

use super::{BlueJeans, Rig, Webex, Zoom, stamp, wait_until};

/// The live rows of every mirrored table, each as one line that starts with its kind.
/// A Webex meeting's number depends on whether its series was still there when it was fetched.
const TABLES: &str = "
    SELECT 'user', email, provider, source_id, name, timezone, account_id, room_number FROM users;
    SELECT 'meeting', u.email, s.source_id, meeting_number, title, starts_at, ends_at,
    s.timezone, rrule IS NOT NULL
        FROM scheduled_meetings s JOIN users u ON u.id = user_id WHERE deleted_at IS NULL
        AND retired_at IS NULL;
    SELECT 'invitee', s.source_id, email FROM invitees
    JOIN scheduled_meetings s ON s.id = scheduled_meeting_id
        WHERE deleted_at IS NULL AND retired_at IS NULL;
    SELECT 'upcoming', s.source_id, o.starts_at, o.ends_at
        FROM occurrences o JOIN scheduled_meetings s ON s.id = scheduled_meeting_id
        WHERE o.starts_at BETWEEN '{from}' AND '{to}';
    SELECT 'past', u.email, h.source_id, iif(provider = 'webex', NULL, meeting_number), title, started_at, ended_at,
    duration_seconds
        FROM meeting_history h JOIN users u ON u.id = user_id;
    SELECT 'participant', h.source_id, name, email, joined_at, left_at, p.duration_seconds,
    device, is_moderator
        FROM participants p JOIN meeting_history h ON h.id = meeting_id;
    SELECT 'recording', u.email, r.source_id, h.source_id, r.title, recorded_at,
    coalesce(size_bytes, 0), status
        FROM recordings r JOIN users u ON u.id = r.user_id
        LEFT JOIN meeting_history h ON h.id = meeting_id
        WHERE deleted_at IS NULL;
    SELECT 'file', r.source_id, kind, CASE kind WHEN 'timeline' THEN NULL ELSE f.source_id END,
    f.size_bytes,
           download_url IS NOT NULL
        FROM recording_files f JOIN recordings r ON r.id = recording_id
        WHERE f.status = 'ready' AND f.deleted_at IS NULL AND r.deleted_at IS NULL";

impl Rig {
    #[track_caller]
    pub fn assert_mirrored(&self) {
        let differences = self.differences();
        assert!(
            differences.is_empty(),
            "the tables differ from the provider:\n{}",
            differences.join("\n")
        );
    }

    #[track_caller]
    pub fn wait_until_mirrored(&self) {
        wait_until("the tables match the provider", || self.differences().is_empty());
    }

    fn differences(&self) -> Vec<String> {
        let users = self.world().users.clone();
        self.differences_from(&users)
    }

    pub(super) fn differences_from(&self, users: &[User]) -> Vec<String> {
        // Occurrences close to now or to the horizon could go either way while a test runs.
        let window =
            [TimeDelta::hours(1), TimeDelta::days(360)].map(|ahead| stamp(Utc::now() + ahead));
        let sql = TABLES.replace("{from}", &window[0]).replace("{to}", &window[1]);
        let mut stored: Vec<_> = sql.split(';').flat_map(|query| self.rows(query)).collect();
        let mut differences = Vec::new();
        stored.sort();
        for row in users.iter().flat_map(|user| expected(user, &window)) {
            match stored.binary_search(&row) {
                Ok(index) => drop(stored.remove(index)),
                Err(_) => differences.push(format!("missing: {row}")),
            }
        }
        differences.extend(stored.iter().map(|row| format!("extra:   {row}")));
        differences.truncate(20);
        differences
    }
}

fn expected(user: &User, [from, to]: &[String; 2]) -> Vec<String> {
    let User { email, id, name, timezone, account, room_number, .. } = user;
    let mut rows = vec![format!(
        "user|{email}|{}|{id}|{name}|{timezone}|{account}|{room_number}",
        user.kind.name()
    )];
    let is_retired =
        |meeting: &Meeting| user.kind == Webex && meeting.next_after(Utc::now()).is_none();
    for meeting in user.meetings.iter().filter(|meeting| !meeting.cancelled && !is_retired(meeting))
    {
        let zone = if user.kind == Webex { "~" } else { &meeting.timezone };
        let (id, times) =
            (meeting_id(user, meeting), format!("{}|{}", stamp(meeting.start), stamp(meeting.end)));
        let repeats = u8::from(meeting.recurrence.is_some());
        rows.push(format!(
            "meeting|{email}|{id}|{}|{}|{times}|{}|{repeats}",
            meeting.number, meeting.title, zone
        ));
        rows.extend(meeting.invitees.iter().map(|invitee| format!("invitee|{id}|{invitee}")));
        let ahead = meeting.occurrences().take_while(|occurrence| stamp(occurrence.planned) <= *to);
        let ahead =
            ahead.filter(|occurrence| !occurrence.deleted && stamp(occurrence.start) >= *from);
        rows.extend(ahead.map(|occurrence| {
            format!("upcoming|{id}|{}|{}", stamp(occurrence.start), stamp(occurrence.end))
        }));
    }
    let span =
        |start, end| format!("{}|{}|{}", stamp(start), stamp(end), (end - start).num_seconds());
    for past in &user.history {
        rows.push(format!(
            "past|{email}|{}|{}|{}|{}",
            past.id,
            if user.kind == Webex { "~" } else { &past.number },
            past.title,
            span(past.start, past.end)
        ));
        for person in &past.participants {
            let address = person.email.as_deref().unwrap_or("~");
            let moderator = u8::from(person.moderator);
            let client = match user.kind {
                BlueJeans => format!("{}|{moderator}", person.device()),
                Zoom => "~|~".into(),
                Webex => format!("{}|{moderator}", person.webex_device().unwrap_or("~")),
            };
            rows.push(format!(
                "participant|{}|{}|{address}|{}|{client}",
                past.id,
                person.name,
                span(person.joined, person.left)
            ));
        }
    }
    for recording in user.recordings.iter().filter(|recording| !recording.binned) {
        let (id, meeting, title) = (&recording.id, &recording.meeting, &recording.title);
        let status =
            if recording.files.iter().all(|file| file.ready) { "ready" } else { "processing" };
        rows.push(format!(
            "recording|{email}|{id}|{meeting}|{title}|{}|{}|{status}",
            stamp(recording.start),
            user.reported_size(recording)
        ));
        let finished = recording.files.iter().filter(|file| file.ready);
        rows.extend(finished.map(|file| file_row(user, recording, file)));
    }
    rows
}

fn meeting_id(user: &User, meeting: &Meeting) -> String {
    match user.kind {
        BlueJeans | Zoom => meeting.id.to_string(),
        Webex if user.is_in_room(meeting) => {
            user.occurrence_id(meeting, &meeting.occurrences().next().unwrap())
        }
        Webex => user.series_id(meeting),
    }
}

fn file_row(user: &User, Recording { id, .. }: &Recording, file: &File) -> String {
    let kind = format!("{:?}", file.kind).to_lowercase();
    match (user.kind, file.kind) {
        (Webex, _) => format!("file|{id}|{kind}|{id}-{kind}|~|1"),
        (_, FileKind::Timeline) => format!("file|{id}|timeline|~|~|1"),
        _ => format!("file|{id}|{kind}|{}|{}|1", file.id, file.size),
    }
}
