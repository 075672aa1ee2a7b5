//! Fills the world with a company's staff.

use chrono::{SubsecRound, TimeDelta, Utc};

use super::calendar::Host;
use super::habits::{DEPARTMENTS, HABITS, deal};
use super::state::{Member, Status};
use crate::sample::person_id;
use crate::time::Time;
use crate::{Kind, World};

/// The size of the group in which most of a person's meetings stay.
const TEAM: usize = 8;

/// A company to generate. It holds about 30 meetings for each user in 150 days.
#[derive(Clone, Copy, Debug)]
pub struct CompanySpec {
    /// Active and deactivated; every tenth is deactivated. A few more are pending.
    pub users: usize,
    /// How far back history goes.
    pub days: u32,
}

impl World {
    /// Sets up the account and its app, and adds its staff. Zoom's earlier users join it.
    pub fn add_company(&mut self, spec: CompanySpec) {
        self.open_account();
        let now = Utc::now().trunc_subsecs(0);
        let since = now - TimeDelta::days(spec.days.max(1).into());
        let first = self.users.len();
        let mut hosts: Vec<_> = (0..spec.users).map(|nth| self.hire(nth, since, now)).collect();
        for _ in 0..spec.users.div_ceil(40) {
            let invited = self.add_member(now);
            self.company.member(invited).status = Status::Pending;
        }

        hosts.sort_by_key(|host| host.department.name);
        for department in hosts.chunk_by(|a, b| a.department.name == b.department.name) {
            for team in department.chunks(TEAM) {
                for host in team {
                    let others = (0..3).map(|_| first + self.sampler.rng.usize(..spec.users));
                    let mut colleagues: Vec<_> =
                        team.iter().map(|it| it.user).chain(others).collect();
                    // Those who left are in nobody's meetings, so no one attends after leaving.
                    colleagues.retain(|user| *user != host.user && self.is_active(*user));
                    colleagues.sort_unstable();
                    colleagues.dedup();
                    self.fill_calendar(host, &colleagues);
                }
            }
        }
        for (index, user) in self.users.iter().enumerate() {
            self.company.directory.learn(index, user);
        }
    }

    /// Adds an active, licensed user who has hosted nothing, and returns their index.
    pub fn add_member(&mut self, created: Time) -> usize {
        let (index, account) = (self.users.len(), self.company.id.clone());
        self.add_user(Kind::Zoom, &account, created.trunc_subsecs(0));
        self.users[index].id = person_id(&self.users[index].email);
        self.company.members.insert(index, Member::default());
        index
    }

    fn open_account(&mut self) {
        let (company, sampler) = (&mut self.company, &mut self.sampler);
        company.id = sampler.word(22);
        company.client_id = sampler.word(22);
        company.client_secret = sampler.secret();
        company.webhook_secret = sampler.secret();
        company.user_app_webhook_secret = sampler.secret();
        for (index, user) in self.users.iter_mut().enumerate() {
            if user.kind == Kind::Zoom {
                user.account = company.id.clone();
                company.member(index);
            }
        }
    }

    fn hire(&mut self, nth: usize, since: Time, now: Time) -> Host {
        let user = self.add_member(since - TimeDelta::days(30));
        // Habits come round as often as first names do, so each round starts somewhere else.
        let habit = deal(&HABITS, nth + 1 + nth / 23 * 5);
        let department = deal(&DEPARTMENTS, nth);
        let sampler = &mut self.sampler;
        let is_basic = sampler.chance(habit.basic);
        let has_left = nth % 10 == 9;
        let member = Member {
            status: if has_left { Status::Deactivated } else { Status::Active },
            department: department.name.map(str::to_owned),
            has_webinar_add_on: habit.is_busy
                && !is_basic
                && sampler.chance(department.webinar_hosts),
            barred_from_hosting: false,
        };
        let host = Host {
            user,
            department,
            habit,
            is_brief: is_basic || sampler.chance(habit.brief),
            since,
            left: has_left.then(|| since + (now - since) * sampler.rng.i32(30..90) / 100),
            now,
        };
        self.users[user].free_plan = is_basic;
        self.company.members.insert(user, member);
        host
    }

    fn is_active(&self, user: usize) -> bool {
        self.company.members.get(&user).is_some_and(|member| member.status == Status::Active)
    }
}
