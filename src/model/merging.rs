//! What a new reply about a past meeting may change. A worse reply never overwrites a better row.

use super::{Participant, PastMeeting, Timestamp};

/// A past meeting's own values.
#[derive(Clone, Debug, Default, PartialEq, Eq)]
pub struct Values {
    pub meeting_number: Option<String>,
    pub title: Option<String>,
    pub started_at: Option<Timestamp>,
    pub ended_at: Option<Timestamp>,
    pub duration_seconds: Option<i64>,
    pub participant_count: Option<i64>,
    pub has_all_participants: bool,
    pub unfinished: bool,
    pub host_id: Option<String>,
    pub occurrence_id: Option<String>,
    pub raw: Option<String>,
}

#[derive(Default)]
pub struct Stored {
    pub values: Values,
    pub connections: usize,
    /// Of those, how many have both their times.
    pub timed_connections: usize,
}

pub struct Merged {
    pub values: Values,
    /// The reply's participants replace the stored ones.
    pub takes_participants: bool,
}

pub fn merge(stored: Stored, reply: &PastMeeting) -> Merged {
    let takes_participants = takes_participants(&stored, reply);
    let old = stored.values;
    let lacks_times = (reply.started_at.is_none() && old.started_at.is_some())
        || (reply.ended_at.is_none() && old.ended_at.is_some());
    let mut values = Values {
        meeting_number: reply.meeting_number.clone().or(old.meeting_number),
        title: reply.title.clone().or(old.title),
        started_at: reply.started_at.or(old.started_at),
        ended_at: reply.ended_at.or(old.ended_at),
        duration_seconds: reply.duration_seconds.or(old.duration_seconds),
        participant_count: reply.participant_count.or(old.participant_count),
        has_all_participants: old.has_all_participants,
        unfinished: reply.unfinished,
        // A series' new host may be named for meetings that the old one held.
        host_id: old.host_id.or_else(|| reply.host_id.clone()),
        occurrence_id: reply.occurrence_id.clone().or(old.occurrence_id),
        raw: old.raw,
    };
    if lacks_times {
        // Without both times a length is rounded, or made up.
        values.duration_seconds = old.duration_seconds.or(reply.duration_seconds);
    }
    if !reply.raw.is_empty() && (!lacks_times || values.raw.is_none()) {
        values.raw = Some(reply.raw.clone());
    }
    if takes_participants {
        let listed = reply.participants.len();
        let was_whole = old.has_all_participants && listed >= stored.connections;
        let is_whole = !reply.unfinished && reply.participant_count <= Some(listed as i64);
        values.has_all_participants = was_whole || is_whole;
    } else if stored.connections > 0 {
        values.participant_count = old.participant_count.or(reply.participant_count);
        values.unfinished = reply.unfinished && old.unfinished;
    }
    Merged { values, takes_participants }
}

/// A list that shows signs of being incomplete must be no shorter than the stored one.
fn takes_participants(stored: &Stored, reply: &PastMeeting) -> bool {
    let is_timed =
        |connection: &&Participant| connection.joined_at.is_some() && connection.left_at.is_some();
    let (listed, timed) =
        (reply.participants.len(), reply.participants.iter().filter(is_timed).count());
    let seems_whole =
        !reply.unfinished && timed == listed && reply.participant_count <= Some(listed as i64);
    let is_no_worse = listed >= stored.connections && timed >= stored.timed_connections;
    listed > 0 && (seems_whole || is_no_worse)
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::model::Kind;

    fn whole(connections: usize) -> PastMeeting {
        let (started_at, ended_at) = (Timestamp::from_unix(1000), Timestamp::from_unix(4630));
        let connection = Participant {
            name: None,
            email: None,
            person_id: None,
            joined_at: started_at,
            left_at: ended_at,
            duration_seconds: Some(3630),
            device: None,
            is_moderator: None,
            in_waiting_room: false,
            raw: String::new(),
        };
        PastMeeting {
            title: Some("Algebra".into()),
            started_at,
            ended_at,
            duration_seconds: Some(3630),
            participant_count: Some(connections as i64),
            participants: vec![connection; connections],
            raw: "whole".into(),
            ..PastMeeting::unknown("a", Kind::Meeting)
        }
    }

    fn stored() -> Stored {
        let values = merge(Stored::default(), &whole(3)).values;
        Stored { values, connections: 3, timed_connections: 3 }
    }

    #[test]
    fn a_worse_reply_changes_nothing() {
        let mut untimed = whole(3);
        untimed.participants[0].left_at = None;
        let empty_times = PastMeeting {
            started_at: None,
            ended_at: None,
            duration_seconds: Some(3600),
            raw: "empty".into(),
            ..whole(0)
        };
        for reply in [
            PastMeeting::unknown("a", Kind::Meeting),
            empty_times,
            untimed,
            PastMeeting { unfinished: true, ..whole(0) },
            PastMeeting { unfinished: true, ..whole(2) },
            PastMeeting { participant_count: Some(3), ..whole(2) },
        ] {
            let merged = merge(stored(), &reply);
            assert_eq!(
                (merged.values, merged.takes_participants),
                (stored().values, false),
                "{reply:?}"
            );
        }
    }

    #[test]
    fn only_a_finished_list_of_the_stated_length_is_everyone() {
        for (reply, is_whole) in [
            (whole(2), true),
            (whole(0), false),
            (PastMeeting { unfinished: true, ..whole(2) }, false),
            (PastMeeting { participant_count: Some(3), ..whole(2) }, false),
        ] {
            assert_eq!(merge(Stored::default(), &reply).values.has_all_participants, is_whole);
        }
        assert!(merge(stored(), &whole(2)).takes_participants);
    }
}
