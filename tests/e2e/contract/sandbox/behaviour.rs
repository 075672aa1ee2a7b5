//! Generation, grants, limits and faults, on both providers. These need no description.

use std::time::{Duration, Instant};

use chrono::{TimeDelta, Utc};
use meetsync::sandbox::{Fault, Kind, Rotation, Sandbox, Spec};
use reqwest::Method;

use super::Session;

fn sessions() -> [Session; 2] {
    [Kind::BlueJeans, Kind::Zoom].map(|kind| Session::new(kind, Spec::default()))
}

#[tokio::test]
async fn generated_data_has_the_counts_and_span_asked_for() {
    let sizes = [(4, 12, 3, 90), (10, 200, 10, 90), (0, 5, 5, 1), (3, 0, 0, 0), (2, 300, 0, 900)];
    for (seed, (meetings, history, recordings, days)) in (0..20).zip(sizes.into_iter().cycle()) {
        let sandbox =
            Sandbox::start(Spec { seed, meetings, history, recordings, days, ..Spec::default() })
                .unwrap();
        let now = Utc::now();
        for user in &sandbox.world().users {
            let counts = (user.meetings.len(), user.history.len(), user.recordings.len());
            assert_eq!(counts, (meetings, history, recordings));
            for meeting in &user.meetings {
                assert!(meeting.next_after(now).is_some());
                assert_eq!(meeting.start < now, meeting.recurrence.is_some());
                assert_eq!(meeting.occurrences().next().unwrap().start, meeting.start);
            }
            for past in &user.history {
                assert!(past.start > user.created && past.end <= now - TimeDelta::hours(3));
                assert!(user.kind == Kind::BlueJeans || past.start > now - TimeDelta::days(365));
                assert!(
                    past.participants.iter().all(|it| it.joined < it.left && it.left <= past.end)
                );
            }
            let scheduled = user.history.iter().filter(|past| past.number != user.room_number);
            assert!(days != 90 || scheduled.count() * 2 > history);
        }
    }
}

#[test]
fn a_refresh_token_is_single_use_unless_the_option_keeps_it() {
    for session in sessions() {
        let old = session.token("refresh_token");
        session.sandbox.world().expire_access_tokens(session.user);
        assert_eq!(session.send(session.profile()).status, 401);
        assert_eq!(session.refresh(old).status, 200);
        assert_ne!(session.refresh(old).status, 200);
        let (request, stats) = (session.last_request(), session.sandbox.world().stats);
        assert!(request.is_refresh() && request.user == Some(session.user));
        assert_eq!(
            (stats.refreshes, stats.replayed_refresh_tokens, stats.lapsed_tokens),
            (2, 1, 1)
        );
        session.sandbox.world().options.rotation = Rotation::KeepOld;
        assert_eq!(session.refresh(old).status, 200);
        assert!(session.sandbox.world().secrets().iter().any(|secret| secret == old));
    }
}

#[test]
fn a_refresh_may_send_no_new_token() {
    let session = Session::new(Kind::BlueJeans, Spec::default());
    for (rotation, sent) in [(Rotation::Absent, None), (Rotation::Empty, Some(""))] {
        session.sandbox.world().options.rotation = rotation;
        let answer = session.refresh(session.token("refresh_token"));
        assert_eq!((answer.status, answer.json["refresh_token"].as_str()), (200, sent));
    }
}

#[test]
fn calls_over_the_rate_limit_are_refused_and_counted() {
    for session in sessions() {
        session.sandbox.world().options.rate_limit = Some(1);
        let statuses = [(); 5].map(|()| session.send(session.profile()).status);
        assert!(statuses[0] == 200 && statuses.contains(&429));
        let stats = session.send(session.bare(Method::GET, "/sandbox/stats")).json;
        assert_eq!(stats["rate_limited"], statuses.iter().filter(|it| **it == 429).count());
        assert_eq!(
            (stats["requests"].as_u64(), stats["past_meetings"].as_u64()),
            (Some(6), Some(48))
        );
    }
}

#[test]
fn each_fault_does_what_it_says() {
    let session = Session::new(Kind::Zoom, Spec::default());
    let whole = session.send(session.profile()).bytes;
    let under = |fault: Fault| {
        session.sandbox.intercept(move |_, _| Some(fault.clone()));
        session.profile().send()
    };
    assert_eq!(
        under(Fault::html(503).header("retry-after", "7")).unwrap().headers()["retry-after"],
        "7"
    );
    assert!(under(Fault::Reset).is_err() && session.last_request().status == 0);
    assert!(under(Fault::LoseReply).is_err() && session.last_request().status == 200);
    assert_eq!(under(Fault::TruncateJson).unwrap().bytes().unwrap(), whole[..whole.len() / 2]);
    let mut received = Vec::new();
    assert!(std::io::copy(&mut under(Fault::CutBody(10)).unwrap(), &mut received).is_err());
    assert_eq!(received, whole[..10]);
    let (start, wait) = (Instant::now(), Duration::from_millis(30));
    assert!(under(Fault::Delay(wait)).is_ok() && under(Fault::DelayReply(wait)).is_ok());
    assert!(start.elapsed() >= 2 * wait);

    session.sandbox.clear_intercept();
    session.sandbox.world().options.numbers_as_strings = true;
    assert_eq!(session.send(session.profile()).json["type"], "2");
}
