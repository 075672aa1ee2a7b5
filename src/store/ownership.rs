//! Which rows are a user's or an account's.

use crate::model::Subject;

/// A test on `user_id` for a subject's rows. The subject is its parameter `?1`.
pub fn owned_by(subject: Subject) -> &'static str {
    match subject {
        Subject::User(_) => "user_id = ?1",
        Subject::Account(_) => {
            "user_id IN (SELECT id FROM users
                         WHERE provider = ?1 AND state = 'active' AND connection = 'account')"
        }
    }
}
