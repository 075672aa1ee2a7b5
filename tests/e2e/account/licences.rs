//! `host_activity`, and the report's sections on licences and departments.

use chrono::TimeDelta;

use crate::harness::*;

/// Adds a licensed user who joined so many days ago, and held meetings of (days ago, seconds).
fn hire(rig: &Rig, name: &str, joined: i64, meetings: &[(i64, i64)]) -> usize {
    let mut world = rig.world();
    let user = world.add_member(days_ago(joined));
    world.users[user].email = format!("{name}@example.com");
    for &(days, seconds) in meetings {
        let index = world.add_past(user, days_ago(days));
        let past = &mut world.users[user].history[index];
        past.end = past.start + TimeDelta::seconds(seconds);
    }
    user
}

fn company_of_cases() -> Rig {
    let rig = Rig::company(0, 1);
    hire(&rig, "idle", 200, &[]);
    hire(&rig, "lapsed", 200, &[(91, 3600)]);
    let brief = hire(&rig, "brief", 200, &[(89, 2400), (3, 600)]);
    let long = hire(&rig, "long", 200, &[(10, 2430), (5, 570)]);
    hire(&rig, "new", 10, &[]);
    let [basic, recorder, presenter] =
        ["basic", "recorder", "presenter"].map(|name| hire(&rig, name, 200, &[(2, 600)]));
    let mut world = rig.world();
    world.users[basic].free_plan = true;
    world.add_recording(recorder, 0);
    world.users[presenter].history[0].number = "85000000001".into();
    world.company.webinars.insert("85000000001".into());
    for user in [brief, long] {
        world.company.member(user).department = Some("R&D <labs>".into());
    }
    drop(world);
    rig.ok("sync");
    rig
}

#[test]
fn a_licence_is_spare_only_on_ninety_days_of_evidence() {
    let rig = company_of_cases();
    let sql = "SELECT replace(host_email, '@example.com', ''), licence, meetings, minutes,
                      meetings_over_40_minutes, last_meeting_at IS NOT NULL, needs_licence
               FROM host_activity ORDER BY 1";
    assert_eq!(
        rig.rows(sql),
        [
            "basic|basic|1|10|0|1|0",
            "brief|licensed|2|50|0|1|0",
            "idle|licensed|0|0|0|0|0",
            "lapsed|licensed|0|0|0|1|0",
            "long|licensed|2|50|1|1|1",
            "new|licensed|0|0|0|0|~",
            "presenter|licensed|1|10|0|1|1",
            "recorder|licensed|1|10|0|1|1",
        ]
    );
    rig.edit("UPDATE sync_state SET served_at = '2020-01-01T00:00:00Z'");
    assert_eq!(
        rig.count("host_activity WHERE needs_licence = 0"),
        0,
        "stale history proves nothing"
    );
}

#[test]
fn a_users_own_grant_never_proves_a_licence_spare() {
    let rig = Rig::imported(Spec { days: 200, ..solo(Zoom, 0, 0, 0) });
    assert_eq!(rig.value("SELECT meetings, needs_licence FROM host_activity"), "~|~");
    rig.sync();
    assert_eq!(rig.value("SELECT meetings, needs_licence FROM host_activity"), "0|~");
}

#[test]
fn the_report_lists_spare_licences_and_usage_by_department() {
    let rig = company_of_cases();
    rig.ok("report --output report.html");
    let page = rig.read("report.html");
    let section = |title: &str| {
        let (_, rest) = page.split_once(&format!("<h2>{title}")).unwrap();
        rest.split_once("</section>").unwrap().0
    };
    let spare = section("Who has a licence");
    let names = spare.split("@example.com").map(|before| before.rsplit('>').next().unwrap());
    assert_eq!(names.collect::<Vec<_>>(), ["idle", "lapsed", "brief", "new", ""]);
    assert_has(spare, "3 of 7 licensed users");
    assert_has(spare, "For 1 marked unsure");

    let departments = section("Usage by department");
    assert_has(departments, "R&amp;D &lt;labs&gt; <span class=\"note\">2 hosts");
    assert_has(departments, "<td>4</td><td>1.7</td>");
    assert_has(departments, "No department");
}
