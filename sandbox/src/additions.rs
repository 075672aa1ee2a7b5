//! Adds one plausible meeting, recording or file to a user.

use chrono::{SubsecRound, TimeDelta, Utc};
use serde_json::Map;

use super::time::Time;
use super::{File, FileKind, Kind, Meeting, PastMeeting, Recording, World};

pub(super) const TEAMS: [&str; 8] =
    ["Platform", "Sales", "Design", "Support", "Finance", "Marketing", "Data", "Security"];
const ONE_OFFS: [&str; 6] =
    ["kick-off", "interview", "budget review", "customer demo", "Q&A", "roadmap workshop"];

impl World {
    /// Schedules a one-off meeting and returns its index.
    pub fn add_meeting(&mut self, user: usize, start: Time) -> usize {
        let (host, sampler) = (&self.users[user], &mut self.sampler);
        let start = start.trunc_subsecs(0);
        let number = sampler.number(host.kind);
        let meeting = Meeting {
            id: if host.kind == Kind::Zoom { number } else { sampler.id() },
            number: number.to_string(),
            title: format!("{} {}", sampler.pick(&TEAMS), sampler.pick(&ONE_OFFS)),
            start,
            end: start + TimeDelta::minutes(sampler.pick(&[30, 30, 45, 60])),
            timezone: host.timezone.clone(),
            invitees: sampler.team(host, self.users.len()),
            passcode: sampler.passcode(),
            recurrence: None,
            cancelled: false,
            created: start.min(Utc::now().trunc_subsecs(0)),
            extra: Map::new(),
        };
        push(&mut self.users[user].meetings, meeting)
    }

    /// Holds a meeting in the personal room, over by now if it has begun, and returns its index.
    pub fn add_past(&mut self, user: usize, start: Time) -> usize {
        let (host, sampler) = (&self.users[user], &mut self.sampler);
        let (start, now) = (start.trunc_subsecs(0), Utc::now().trunc_subsecs(0));
        let end = start + TimeDelta::seconds(sampler.rng.i64(600..3000));
        let end = if start < now { end.min(now) } else { end };
        let team = sampler.team(host, self.users.len());
        let past = PastMeeting {
            id: sampler.instance_id(host.kind, &host.room_number),
            number: host.room_number.clone(),
            title: format!("{}'s room", host.name),
            start,
            end,
            participants: sampler.attendance(host, &team, start, end),
            extra: Map::new(),
        };
        let host = &mut self.users[user];
        host.created = host.created.min(start - TimeDelta::days(1));
        push(&mut host.history, past)
    }

    /// Records a past meeting and returns the recording's index. On Zoom a meeting has only one.
    pub fn add_recording(&mut self, user: usize, past_index: usize) -> usize {
        let host = &mut self.users[user];
        let (kind, past) = (host.kind, &host.history[past_index]);
        if let Some(existing) = host.recordings.iter().position(|it| it.id == past.id) {
            return existing;
        }
        let recording = Recording {
            id: match kind {
                Kind::BlueJeans => self.sampler.id().to_string(),
                Kind::Zoom => past.id.clone(),
                Kind::Webex => self.sampler.hex(),
            },
            meeting: past.id.clone(),
            number: past.number.clone(),
            title: past.title.clone(),
            start: past.start,
            end: past.end,
            passcode: self.sampler.passcode(),
            files: Vec::new(),
            binned: false,
            downloads_prevented: false,
            extra: Map::new(),
        };
        let index = push(&mut host.recordings, recording);
        let kinds: &[FileKind] = match (kind, self.sampler.rng.u8(..4)) {
            (Kind::BlueJeans, 0 | 1) => &[FileKind::Video],
            (Kind::BlueJeans, _) => &[FileKind::Video, FileKind::Video],
            (Kind::Zoom | Kind::Webex, 0) => {
                &[FileKind::Video, FileKind::Audio, FileKind::Transcript]
            }
            (Kind::Zoom, 1) => &[FileKind::Video, FileKind::Audio, FileKind::Timeline],
            (Kind::Zoom | Kind::Webex, _) => &[FileKind::Video, FileKind::Audio],
        };
        for &kind in kinds {
            self.add_file_of(user, index, kind);
        }
        if let [first, second] = &mut self.users[user].recordings[index].files[..]
            && kind == Kind::BlueJeans
        {
            first.end = (first.start + (first.end - first.start) / 2).trunc_subsecs(0);
            second.start = first.end;
        }
        index
    }

    /// Adds a finished chapter (BlueJeans) or transcript (the others) and returns its index.
    pub fn add_file(&mut self, user: usize, recording_index: usize) -> usize {
        let has_chapters = self.users[user].kind == Kind::BlueJeans;
        let kind = if has_chapters { FileKind::Video } else { FileKind::Transcript };
        self.add_file_of(user, recording_index, kind)
    }

    fn add_file_of(&mut self, user: usize, recording_index: usize, kind: FileKind) -> usize {
        let Recording { start, end, ref mut files, .. } =
            self.users[user].recordings[recording_index];
        let (id, size) = (self.sampler.id(), self.sampler.rng.u64(20_000..60_000));
        push(files, File { id, kind, size, ready: true, start, end, extra: Map::new() })
    }
}

fn push<T>(items: &mut Vec<T>, item: T) -> usize {
    items.push(item);
    items.len() - 1
}
