//! What is posted to `notify.url`, and when.

use rustix::process::Signal;
use serde_json::Value;

use crate::harness::*;

const SECRET: &str = "hunter2hunter2";

/// Stands in for a chat's incoming webhook.
struct Chat(Sandbox);

impl Chat {
    fn start() -> Self {
        let chat = Self(Sandbox::start(solo(Zoom, 0, 0, 0)).unwrap());
        chat.answer(Fault::status(200));
        chat
    }

    fn of(rig: &Rig) -> Self {
        let chat = Self::start();
        rig.set("notify.url", chat.url());
        chat
    }

    fn url(&self) -> String {
        format!("{}/hooks/{SECRET}", self.0.url())
    }

    fn answer(&self, reply: Fault) {
        self.0.intercept(move |_, _| Some(reply.clone()));
    }

    fn posts(&self) -> Vec<Value> {
        self.0.world().log.iter().map(|request| request.json().unwrap()).collect()
    }

    #[track_caller]
    fn wait_for(&self, count: usize) -> Value {
        wait_until(&format!("{count} notices are posted"), || self.posts().len() >= count);
        self.posts().remove(count - 1)
    }
}

fn with_a_dead_grant() -> Rig {
    let rig = Rig::imported(solo(Zoom, 1, 1, 0));
    rig.world().revoke_grant(0);
    rig
}

#[test]
fn a_dead_grant_is_announced_once_across_a_restart_and_so_is_its_end() {
    let rig = with_a_dead_grant();
    let chat = Chat::of(&rig);
    let daemon = rig.daemon();
    let opened = chat.wait_for(1);
    assert_has(&text(&opened["text"]), &rig.email(0));
    assert_has(&text(&opened["text"]), &format!("{}/connect/zoom", daemon.url));
    assert_eq!(opened["event"], "opened");
    assert_eq!(opened["problems"][0]["kind"], "needs_consent");
    daemon.wait_for("notice_sent", 1);
    assert!(!daemon.stop(Signal::TERM).contains(SECRET));
    assert!(!rig.read("data/private/notices.json").contains('@'));

    let daemon = rig.daemon();
    Browser::connect(&daemon, Zoom, &rig.email(0));
    let cleared = chat.wait_for(2);
    assert_eq!(cleared["event"], "cleared");
    assert_has(&text(&cleared["text"]), &rig.email(0));
}

#[test]
fn a_failed_delivery_is_retried_and_its_error_does_not_show_the_url() {
    let rig = with_a_dead_grant();
    let chat = Chat::of(&rig);
    chat.answer(Fault::json(500, json!({"error": chat.url()})));
    let daemon = rig.daemon();
    daemon.wait_for("task_failed", 1);
    chat.answer(Fault::status(200));
    daemon.wait_for("notice_sent", 1);
    assert_eq!(chat.wait_for(1)["id"], chat.wait_for(2)["id"]);
    assert_has(&daemon.log(), "HTTP 500");
    assert!(!daemon.log().contains(SECRET));
}

#[test]
fn a_failure_is_announced_once_it_has_outlasted_the_patience() {
    let rig = Rig::imported(solo(Zoom, 1, 1, 0));
    let chat = Chat::of(&rig);
    rig.set("notify.patience", "0s");
    rig.schedule_every_second();
    rig.fail_always(Fault::status(400), lists_schedule);
    let _daemon = rig.daemon();
    let problem = &chat.wait_for(1)["problems"][0];
    assert_eq!(problem["kind"], "stream_failed");
    assert_eq!(problem["stream"], "scheduled_meetings");
    assert!(rig.count_requests(lists_schedule) >= 2);
}

#[test]
fn a_reload_sets_the_url_and_a_purged_user_is_not_named_again() {
    let rig = with_a_dead_grant();
    let (chat, daemon) = (Chat::start(), rig.daemon());
    rig.set("notify.url_file", "url.txt");
    rig.write("url.txt", SECRET);
    daemon.signal(Signal::HUP);
    daemon.wait_for("reload_failed", 1);
    rig.write("url.txt", chat.url());
    daemon.signal(Signal::HUP);
    daemon.wait_for("notice_sent", 1);
    assert!(!daemon.log().contains(SECRET));

    rig.command(&format!("users remove {} --purge", rig.email(0))).output().unwrap();
    let cleared = chat.wait_for(2);
    assert_eq!(cleared["event"], "cleared");
    assert!(!cleared.to_string().contains('@'), "{cleared}");
}

#[test]
fn an_address_cannot_mention_a_channel_or_forge_a_link() {
    let rig = Rig::new(solo(Zoom, 0, 0, 0));
    rig.world().users[0].email = "<!channel> @all [fix](https://a.example)@example.com".into();
    rig.import();
    rig.world().revoke_grant(0);
    let (chat, _daemon) = (Chat::of(&rig), rig.daemon());
    let said = text(&chat.wait_for(1)["text"]);
    assert_has(&said, "channel");
    for markup in ["<", "@all", "](", "https://a.example"] {
        assert!(!said.contains(markup), "{said}");
    }
}

#[test]
fn check_sends_a_test_only_when_asked() {
    let rig = Rig::new(solo(Zoom, 0, 0, 0));
    assert_has(&rig.exits(2, "check --notify"), "notify.url");
    let chat = Chat::of(&rig);
    assert_has(&rig.ok("check"), "--notify");
    assert_eq!(chat.posts().len(), 0);
    rig.ok("check --notify");
    assert_eq!(chat.posts()[0]["event"], "test");

    for (reply, cause) in [(Fault::status(404), "HTTP 404"), (Fault::Reset, "cannot post")] {
        chat.answer(reply);
        let said = rig.exits(1, "check --notify");
        assert_has(&said, cause);
        assert!(!said.contains(SECRET), "{said}");
    }
    rig.set("notify.url", format!("http://chat.invalid/{SECRET}"));
    for line in ["check", "run"] {
        let said = rig.exits(2, line);
        assert_has(&said, "use https://");
        assert!(!said.contains(SECRET), "{said}");
    }
}
