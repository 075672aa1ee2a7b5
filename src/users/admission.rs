//! Whether a grant is to become a user's.

use crate::model::UserState;
use crate::tokens::{Grant, GrantState};

/// How long a grant with no owner stays, if it is dead or came from a consent that failed.
const ABANDONED_AFTER_MS: i64 = 3_600_000;

/// A grant whose owner has been found. A consent that lacks a scope never gets this far.
#[derive(Clone, Copy, Default)]
pub struct Applicant {
    pub imported: bool,
    pub lacks_essential_scope: bool,
    pub domain_is_allowed: bool,
    pub is_excluded: bool,
    /// Of the user that they already are.
    pub state: Option<UserState>,
}

#[derive(Debug, PartialEq, Eq)]
pub enum Admission {
    Enrol,
    /// An import has spent the only copy of its token, so it stays, but with no owner.
    SetAside,
    RefusePerson,
}

pub fn admit(applicant: Applicant) -> Admission {
    let Applicant { imported, lacks_essential_scope, domain_is_allowed, is_excluded, state } =
        applicant;
    let has_a_working_grant = matches!(state, Some(UserState::Active | UserState::Paused));
    // Someone already enrolled, say by import, may renew their consent whatever their domain.
    let is_enrolled = state.is_some_and(|state| state != UserState::Removed);
    if is_excluded || !(imported || domain_is_allowed || is_enrolled) {
        Admission::RefusePerson
    } else if lacks_essential_scope && has_a_working_grant {
        Admission::SetAside
    } else {
        Admission::Enrol
    }
}

/// Whether a grant with no owner is to be let go. An imported one goes only once the provider
/// has refused it, since nobody can be asked for it again.
pub fn is_abandoned(grant: &Grant, now: i64) -> bool {
    let since = match grant.state {
        _ if grant.source_id.is_some() => return false,
        GrantState::Dead { since, .. } => since,
        _ if grant.imported => return false,
        _ => grant.created_at,
    };
    now - since > ABANDONED_AFTER_MS
}

/// Whether an imported token is known to be no good, and was never spent.
pub fn is_stillborn(grant: &Grant) -> bool {
    grant.state.is_dead() && !grant.has_worked()
}

#[cfg(test)]
mod tests {
    use super::Admission::*;
    use super::*;
    use crate::tokens::Setback;

    #[test]
    fn who_is_admitted() {
        let consent = Applicant { domain_is_allowed: true, ..Applicant::default() };
        let stranger = Applicant::default();
        let narrow_import = Applicant { imported: true, lacks_essential_scope: true, ..stranger };
        for (applicant, admission) in [
            (consent, Enrol),
            (stranger, RefusePerson),
            (Applicant { state: Some(UserState::NeedsConsent), ..stranger }, Enrol),
            (Applicant { state: Some(UserState::Removed), ..stranger }, RefusePerson),
            (Applicant { imported: true, ..stranger }, Enrol),
            (Applicant { imported: true, is_excluded: true, ..consent }, RefusePerson),
            (narrow_import, Enrol),
            (Applicant { state: Some(UserState::Active), ..narrow_import }, SetAside),
        ] {
            assert_eq!(admit(applicant), admission);
        }
    }

    #[test]
    fn an_imported_token_is_let_go_only_on_the_providers_word() {
        let setback = Setback { first_at: 0, last_at: 0, error: String::new() };
        let late = ABANDONED_AFTER_MS + 1;
        for (imported, state, now, abandoned) in [
            (false, GrantState::Live, late, true),
            (false, GrantState::Live, 1, false),
            (true, GrantState::Live, late, false),
            (true, GrantState::Failing(setback.clone()), late, false),
            (true, GrantState::Dead { since: 0, setback }, late, true),
        ] {
            let owned = Grant { imported, ..Grant::sample(state) };
            assert!(!is_abandoned(&owned, now));
            assert_eq!(is_abandoned(&Grant { source_id: None, ..owned }, now), abandoned);
        }
    }
}
