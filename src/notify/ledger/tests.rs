use std::ops::Range;

use super::Change::{Cleared, Opened};
use super::*;

/// One user's problem, open for a span of seconds.
struct Trouble {
    user: i64,
    open: Range<i64>,
    /// The seconds between tries. Without any, it is a dead grant.
    retry: Option<i64>,
}

fn dead(user: i64, open: Range<i64>) -> Trouble {
    Trouble { user, open, retry: None }
}

fn failing(user: i64, open: Range<i64>, retry: i64) -> Trouble {
    Trouble { user, open, retry: Some(retry) }
}

fn open_at(troubles: &[Trouble], now: i64) -> BTreeMap<String, Sighting> {
    let sight = |Trouble { user, open, retry }: &Trouble| {
        let subject = Subject {
            kind: String::new(),
            provider: Some("provider".into()),
            user_digest: Some(user.to_string()),
            stream: None,
            lasting: retry.is_none(),
        };
        let failed_at = retry.map(|retry| now - (now - open.start) % retry);
        let sighting = Sighting { subject, failed_at, hides_others: retry.is_none() };
        (format!("{user} {retry:?}"), sighting)
    };
    troubles.iter().filter(|trouble| trouble.open.contains(&now)).map(sight).collect()
}

/// When each message is sent, and how many problems it holds. Each is followed by a restart.
fn messages(troubles: &[Trouble], step: usize) -> Vec<(i64, Change, usize)> {
    let (mut ledger, mut sent) = (Ledger::default(), Vec::new());
    let end = troubles.iter().map(|trouble| trouble.open.end).max().unwrap() + 100;
    for now in (0..end).step_by(step) {
        ledger.observe(&open_at(troubles, now), MINUTE, now);
        if let Some(news) = ledger.news(now) {
            ledger.delivered(&news);
            sent.push((now, news.change, news.keys.len()));
            ledger = serde_json::from_str(&serde_json::to_string(&ledger).unwrap()).unwrap();
        }
    }
    assert!(ledger.0.is_empty());
    sent
}

#[test]
fn a_dead_grant_is_announced_at_once_and_again_only_if_it_dies_again() {
    assert_eq!(
        messages(&[dead(1, 0..500), dead(1, 600..700)], 1),
        [(2, Opened, 1), (502, Cleared, 1), (602, Opened, 1), (702, Cleared, 1)]
    );
}

#[test]
fn a_failure_is_announced_only_if_a_retry_fails_after_the_patience() {
    assert_eq!(messages(&[failing(1, 0..50, 1)], 1), []);
    assert_eq!(messages(&[failing(1, 0..900, 900)], 1), []);
    assert_eq!(messages(&[failing(1, 0..1800, 900)], 1), [(902, Opened, 1), (1802, Cleared, 1)]);
}

#[test]
fn one_users_lasting_failure_does_not_announce_anothers_passing_one() {
    let troubles = [failing(1, 0..200, 1), failing(2, 50..70, 1)];
    assert_eq!(messages(&troubles, 1), [(63, Opened, 1), (202, Cleared, 1)]);
}

#[test]
fn an_outage_that_reaches_users_over_half_an_hour_is_one_message_and_so_is_its_end() {
    let troubles: Vec<_> = (0..1000).map(|n| failing(n, 2 * n..3000 + 2 * n, 100)).collect();
    let sent = messages(&troubles, 20);
    assert!(matches!(sent[..], [(..=200, Opened, 50..), (5000.., Cleared, 1000)]), "{sent:?}");
}

#[test]
fn grants_that_die_together_are_one_message_and_a_later_one_has_its_own() {
    let mut troubles: Vec<_> = (0..200).map(|n| dead(n, n / 2..400)).collect();
    troubles.push(dead(200, 200..400));
    assert_eq!(messages(&troubles, 1), [(40, Opened, 82), (202, Opened, 1), (410, Cleared, 201)]);
}

#[test]
fn a_user_who_never_recovers_does_not_hold_back_the_end_of_an_outage() {
    let mut troubles: Vec<_> = (0..20).map(|n| failing(n, 0..300, 10)).collect();
    troubles.push(failing(20, 0..9000, 10));
    let expected = [(80, Opened, 21), (300 + HOUR, Cleared, 20), (9010, Cleared, 1)];
    assert_eq!(messages(&troubles, 10), expected);
}

#[test]
fn a_failure_that_a_dead_grant_hides_has_not_cleared() {
    let troubles = [failing(1, 0..100, 1), dead(1, 100..200)];
    assert_eq!(messages(&troubles, 1), [(63, Opened, 1), (102, Opened, 1), (202, Cleared, 2)]);
}
