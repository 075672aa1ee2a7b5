//! What Zoom shows of the data: the rules that the API and a test's expectations share.

use chrono::{TimeDelta, Utc};

use crate::{Meeting, Participant, PastMeeting, World};

impl Meeting {
    /// A one-off expires 30 days after it ends, and a series a year after its last occurrence.
    pub fn exists_on_zoom(&self) -> bool {
        let kept = TimeDelta::days(if self.recurrence.is_some() { 365 } else { 30 });
        !self.cancelled && self.next_after(Utc::now() - kept).is_some()
    }
}

impl PastMeeting {
    /// Whether nobody joined the first to come.
    pub fn is_of_one_person(&self) -> bool {
        let is_same = |a: &Participant, b: &Participant| a.name == b.name && a.email == b.email;
        self.participants.windows(2).all(|pair| is_same(&pair[0], &pair[1]))
    }

    pub(crate) fn participant_minutes(&self) -> i64 {
        self.participants.iter().map(|it| (it.left - it.joined).num_minutes()).sum()
    }
}

impl World {
    /// The company's active and deactivated users, in order.
    pub fn staff(&self) -> Vec<usize> {
        (0..self.users.len()).filter(|user| self.company.has(*user)).collect()
    }
}
