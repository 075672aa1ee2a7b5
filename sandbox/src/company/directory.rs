//! Finds whose id, address, meeting number or UUID a path names, without reading every user.
//!
//! Anyone may change the users at any time, so an entry is a guess that is checked before use.

use std::collections::HashMap;

use crate::User;

#[derive(Default)]
pub(super) struct Directory(HashMap<String, usize>);

impl Directory {
    pub fn owner(&mut self, users: &[User], key: &str) -> Option<usize> {
        let owns = |user: &User| keys(user).any(|it| it == key);
        let guess = self.0.get(key).copied();
        if guess.and_then(|index| users.get(index)).is_some_and(owns) {
            return guess;
        }
        let index = users.iter().position(owns)?;
        self.learn(index, &users[index]);
        Some(index)
    }

    pub fn learn(&mut self, index: usize, user: &User) {
        self.0.extend(keys(user).map(|key| (key.clone(), index)));
    }
}

fn keys(user: &User) -> impl Iterator<Item = &String> {
    [&user.id, &user.email, &user.room_number]
        .into_iter()
        .chain(user.meetings.iter().map(|meeting| &meeting.number))
        .chain(user.history.iter().flat_map(|past| [&past.id, &past.number]))
        .chain(user.recordings.iter().map(|recording| &recording.id))
}
