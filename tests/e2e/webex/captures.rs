//! The client against Webex's real replies and Cisco's description, which are not ours to commit.

use serde_json::Value;

use crate::contract::description::{capture, check_request};
use crate::harness::*;

fn real(name: &str) -> Value {
    capture(&format!("webex/real/{name}.json"))
}

#[test]
#[ignore = "needs the vendors' documents"]
fn every_request_to_webex_fits_the_description() {
    let rig = Rig::new(solo(Webex, 4, 6, 2));
    rig.world().options.page_cap = 3;
    rig.import();
    rig.sync();
    rig.world().users[0].meetings[0].cancelled = true;
    rig.sync();
    for request in &rig.world().log {
        assert_eq!(check_request(request), Ok(()), "{}?{}", request.path, request.query);
    }
}

#[test]
#[ignore = "needs the vendors' documents"]
fn webexs_real_replies_are_read_correctly() {
    let rig = Rig::new(solo(Webex, 0, 2, 0));
    rig.world().users[0].email = "host@example.com".into();
    rig.import();
    let mut refusals = 1;
    rig.sandbox.intercept(move |request, world| {
        let body = match request.path.as_str() {
            "/v1/recordings" if refusals > 0 => {
                refusals -= 1;
                return Some(Fault::json(401, real("error-401")));
            }
            "/v1/recordings" => real("recordings-list"),
            "/v1/recordings/724a81a697201039a976005056819cde" => real("recording"),
            "/v1/meetingInvitees" => json!({"items": []}),
            "/v1/meetingParticipants"
                if request.param("meetingId")? == world.users[0].history[0].id =>
            {
                real("fixture-participants-devices")
            }
            "/v1/meetingParticipants" => real("fixture-participants-guest"),
            _ if lists_schedule(request) => json!({"items": [real("meeting-one-off")]}),
            _ => return None,
        };
        Some(Fault::json(200, body))
    });
    rig.ok("sync");
    assert_eq!(rig.world().stats.refreshes, 2);
    assert_eq!(
        rig.value("SELECT source_id, meeting_number, title, starts_at, ends_at, rrule FROM scheduled_meetings"),
        "865ca0f68b694cebb0025f4084435723|23600000000|Project Meeting|2024-12-25T08:00:00Z|2024-12-25T09:00:00Z|~"
    );
    assert_eq!(
        rig.rows("SELECT name, email, joined_at, duration_seconds, device, is_moderator FROM participants ORDER BY name"),
        ["John|~|2023-07-05T08:53:45Z|184|~|0", "test user|example@example.com|2025-05-08T12:40:49Z|6|mac|1"]
    );
    assert_eq!(
        rig.value("SELECT meeting_source_id, recorded_at, size_bytes, status FROM recordings"),
        "501e995485e2460bb129410116757b13_I_194316955237236650|2021-05-14T20:28:53Z|4982263|ready"
    );
    assert_eq!(
        rig.rows("SELECT kind, link_expires_at, browser_url LIKE '%ldr.php?RCID=example' FROM recording_files ORDER BY kind"),
        ["audio|2021-05-17T23:29:31Z|1", "video|2021-05-17T23:29:31Z|1"]
    );
    let raw = rig.value("SELECT raw FROM scheduled_meetings UNION ALL SELECT raw FROM recordings");
    assert!(!raw.contains("\"example\"") && !raw.contains("=example"), "{raw}");
}
