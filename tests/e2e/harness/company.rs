//! A rig whose only way in is the account app of the sandbox's Zoom company.

use meetsync::sandbox::{CompanyOptions, CompanySpec, Counts, Event, Status, User};

use super::{Daemon, Request, Rig, Spec, wait_until};

impl Rig {
    /// `[zoom]` has the URLs and no user-managed app. Nothing is synced yet.
    pub fn company(users: usize, days: u32) -> Self {
        let rig = Self::new(Spec { bluejeans_users: 0, zoom_users: 0, ..Spec::default() });
        rig.world().add_company(CompanySpec { users, days });
        let mut config: toml::Table = rig.read("config.toml").parse().unwrap();
        config.retain(|section, _| !["bluejeans", "webex"].contains(&section));
        config["zoom"].as_table_mut().unwrap().retain(|key, _| !key.starts_with("client_"));
        rig.write("config.toml", format!("{config}\n{}", rig.sandbox.account_config()));
        rig
    }

    /// Ten users, the last of them deactivated, and five weeks of history. What is generated
    /// varies with the date, so every licensed host is given a recording.
    pub fn small_company() -> Self {
        let rig = Self::company(10, 35);
        let mut world = rig.world();
        for user in world.staff() {
            if !world.users[user].free_plan && !world.users[user].history.is_empty() {
                world.add_recording(user, 0);
            }
        }
        drop(world);
        rig
    }

    pub fn synced_company() -> Self {
        let rig = Self::small_company();
        rig.sync_company();
        rig
    }

    pub fn add_user_app(&self) {
        let world = self.world();
        self.set("zoom.client_id", world.zoom_client_id.as_str());
        self.set("zoom.client_secret", world.zoom_client_secret.as_str());
        self.set("zoom.webhook_secret", world.company.user_app_webhook_secret.as_str());
    }

    /// Sets a key of `[zoom.account]`.
    pub fn set_account(&self, key: &str, value: impl Into<toml::Value>) {
        let mut config: toml::Table = self.read("config.toml").parse().unwrap();
        config["zoom"]["account"].as_table_mut().unwrap().insert(key.into(), value.into());
        self.write("config.toml", config.to_string());
    }

    pub fn switch(&self, change: impl FnOnce(&mut CompanyOptions)) {
        change(&mut self.world().company.options);
    }

    pub fn withhold(&self, scope: &str) {
        self.switch(|options| options.withheld_scopes.push(format!("{scope}:admin")));
    }

    pub fn counts(&self) -> Counts {
        self.world().company.counts
    }

    /// The first active user who has scheduled, held and recorded something.
    pub fn busy_host(&self) -> usize {
        self.busy_hosts()[0]
    }

    pub fn busy_hosts(&self) -> Vec<usize> {
        let world = self.world();
        let is_busy = |index: &usize| {
            let user = &world.users[*index];
            world.company.members[index].status == Status::Active
                && user.meetings.iter().any(|meeting| meeting.exists_on_zoom())
                && !user.recordings.is_empty()
        };
        world.staff().into_iter().filter(is_busy).collect()
    }

    /// Runs a pass that must succeed and leave exactly the company's data.
    #[track_caller]
    pub fn sync_company(&self) {
        self.ok("sync");
        self.assert_company_mirrored();
    }

    #[track_caller]
    pub fn assert_company_mirrored(&self) {
        self.assert_holds(&self.staff());
    }

    #[track_caller]
    pub fn wait_until_company_mirrored(&self) {
        wait_until("the tables match the company", || {
            self.differences_from(&self.staff()).is_empty()
        });
    }

    /// The tables hold these users' data, and nothing else.
    #[track_caller]
    pub fn assert_holds(&self, users: &[User]) {
        let differences = self.differences_from(users);
        assert!(differences.is_empty(), "the tables differ:\n{}", differences.join("\n"));
    }

    /// The active and deactivated users, without the scheduled meetings that have expired.
    pub fn staff(&self) -> Vec<User> {
        let world = self.world();
        let as_shown = |index: usize| {
            let mut user = world.users[index].clone();
            user.meetings.retain(|meeting| meeting.exists_on_zoom());
            user
        };
        world.staff().into_iter().map(as_shown).collect()
    }

    /// Sends an event signed by the account app, which must be taken within Zoom's three seconds.
    #[track_caller]
    pub fn deliver(&self, daemon: &Daemon, event: &Event) {
        let delivery = event.signed(&self.world().company.webhook_secret);
        let answer = delivery.send(&daemon.webhook_url()).unwrap();
        assert!(matches!(answer.status, 200 | 204), "{answer:?}");
    }

    /// The files under `data/` that hold this text, in any case.
    pub fn files_with(&self, text: &str) -> Vec<std::path::PathBuf> {
        let holds = |bytes: &[u8]| {
            String::from_utf8_lossy(&bytes.to_ascii_lowercase()).contains(&text.to_lowercase())
        };
        self.files("data").into_iter().filter(|(_, bytes)| holds(bytes)).map(|it| it.0).collect()
    }
}

impl Daemon {
    pub fn webhook_url(&self) -> String {
        format!("{}/webhooks/zoom", self.url)
    }
}

/// The call that lists one of the account's users' scheduled meetings.
pub fn lists_members_schedule(request: &Request) -> bool {
    request.path.starts_with("/v2/users/") && request.path.ends_with("/meetings")
}
