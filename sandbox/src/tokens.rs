//! Issues, refreshes, checks and revokes codes and tokens for every provider.

use std::time::Duration;

use super::grants::{Code, Consent, Grant, Life, Token};
use super::{Kind, Rotation, World, bluejeans, webex, zoom};

/// The result of an exchange or a refresh.
pub(super) struct Issued {
    pub grant: usize,
    pub access_token: String,
    pub refresh_token: Option<String>,
}

impl World {
    /// Opens a grant with every scope, as a file to import would hold it.
    pub fn issue_refresh_token(&mut self, user: usize) -> String {
        let kind = self.users[user].kind;
        let scopes = match kind {
            Kind::BlueJeans => bluejeans::SCOPES.to_vec(),
            Kind::Zoom => zoom::SCOPES.to_vec(),
            Kind::Webex => webex::SCOPES.to_vec(),
        };
        let grant = self.open_grant(user, self.credentials(kind).0.to_owned(), scopes);
        self.new_refresh_token(grant)
    }

    /// Ends the user's grants, as if they had removed the application.
    pub fn revoke_grant(&mut self, user: usize) {
        for grant in self.grants.live_by_user.remove(&user).unwrap_or_default() {
            self.grants.all[grant].live = false;
        }
    }

    /// Ends the user's access tokens now, and leaves the grant.
    pub fn expire_access_tokens(&mut self, user: usize) {
        let grants = &mut self.grants;
        for &grant in grants.live_by_user.get(&user).into_iter().flatten() {
            for token in &grants.all[grant].access_tokens {
                if let Some(token) = grants.access_tokens.get_mut(token) {
                    token.life = Life::of(Duration::ZERO);
                }
            }
        }
    }

    /// Whether the user has a grant that was not revoked.
    pub fn has_grant(&self, user: usize) -> bool {
        self.grants.live_by_user.get(&user).is_some_and(|grants| !grants.is_empty())
    }

    pub(super) fn issue_code(&mut self, user: usize, consent: Consent) -> String {
        let life = Life::of(match self.users[user].kind {
            Kind::BlueJeans => self.options.code_lifetime,
            Kind::Zoom | Kind::Webex => self.options.code_lifetime.saturating_mul(10),
        });
        let code = random_token();
        self.grants.codes.insert(code.clone(), Code { user, consent, life, used: false });
        code
    }

    /// Spends a code, which yields tokens if it is fresh and its consent `matches` the request.
    pub(super) fn exchange(
        &mut self,
        code: &str,
        matches: impl Fn(&Consent) -> bool,
    ) -> Option<Issued> {
        let code = self.grants.codes.get_mut(code)?;
        if std::mem::replace(&mut code.used, true) || code.life.is_over() || !matches(&code.consent)
        {
            return None;
        }
        let (user, consent) = (code.user, code.consent.clone());
        let grant = self.open_grant(user, consent.client_id, consent.scopes);
        let refresh_token = self.new_refresh_token(grant);
        Some(self.issue(grant, Some(refresh_token)))
    }

    pub(super) fn refresh(&mut self, client_id: &str, sent: &str) -> Option<Issued> {
        let token = self.grants.refresh_tokens.get_mut(sent)?;
        let (index, grant) = (token.grant, &self.grants.all[token.grant]);
        let rotation = match (self.users[grant.user].kind, self.options.rotation) {
            (Kind::Zoom, Rotation::Absent | Rotation::Empty) => Rotation::KillOld,
            (_, rotation) => rotation,
        };
        self.stats.replayed_refresh_tokens += u64::from(token.replaced);
        let spent = token.replaced && rotation != Rotation::KeepOld;
        if spent || token.life.is_over() || !grant.live || grant.client_id != client_id {
            return None;
        }
        let latest = grant.access_tokens.last().and_then(|it| self.grants.access_tokens.get(it));
        self.stats.lapsed_tokens += u64::from(latest.is_some_and(|it| it.life.is_over()));
        self.stats.refreshes += 1;
        let repeats = self.users[grant.user].kind == Kind::Webex && self.options.webex.same_tokens;
        if repeats
            && latest.is_some_and(|it| !it.life.is_over())
            && let Some(access_token) = grant.access_tokens.last().cloned()
        {
            return Some(Issued {
                grant: index,
                access_token,
                refresh_token: Some(sent.to_owned()),
            });
        }
        let refresh_token = match rotation {
            Rotation::KillOld | Rotation::KeepOld => {
                token.replaced = true;
                Some(self.new_refresh_token(index))
            }
            Rotation::Absent | Rotation::Empty => {
                token.life = Life::of(token.life.1);
                (rotation == Rotation::Empty).then(String::new)
            }
        };
        Some(self.issue(index, refresh_token))
    }

    /// Ends the grant of a working access token.
    pub(super) fn revoke(&mut self, kind: Kind, client_id: &str, access_token: &str) -> Option<()> {
        let index = self.authenticate(kind, access_token)?;
        let grant = self.grants.all.get_mut(index).filter(|grant| grant.client_id == client_id)?;
        grant.live = false;
        self.grants.live_by_user.get_mut(&grant.user)?.retain(|live| *live != index);
        Some(())
    }

    /// The grant of an access token that works at this provider.
    pub(super) fn authenticate(&self, kind: Kind, access_token: &str) -> Option<usize> {
        let token = self.grants.access_tokens.get(access_token)?;
        let grant = &self.grants.all[token.grant];
        let works = grant.live && !token.life.is_over() && self.users[grant.user].kind == kind;
        works.then_some(token.grant)
    }

    pub(super) fn scopes(&self, grant: usize) -> Vec<&'static str> {
        let grant = &self.grants.all[grant];
        let withheld = &self.users[grant.user].withheld_scopes;
        grant
            .scopes
            .iter()
            .copied()
            .filter(|scope| !withheld.iter().any(|it| it == scope))
            .collect()
    }

    fn open_grant(&mut self, user: usize, client_id: String, scopes: Vec<&'static str>) -> usize {
        if self.users[user].kind == Kind::Zoom || self.options.consent_ends_grant {
            self.revoke_grant(user);
        }
        let grant = self.grants.all.len();
        self.grants.all.push(Grant {
            user,
            client_id,
            scopes,
            live: true,
            access_tokens: Vec::new(),
        });
        self.grants.live_by_user.entry(user).or_default().push(grant);
        grant
    }

    fn new_refresh_token(&mut self, grant: usize) -> String {
        let life = Life::of(match self.users[self.grants.owner(grant)].kind {
            Kind::BlueJeans => self.options.refresh_lifetime,
            Kind::Zoom | Kind::Webex => self.options.refresh_lifetime.saturating_mul(3) / 2,
        });
        let token = random_token();
        self.grants.refresh_tokens.insert(token.clone(), Token { grant, life, replaced: false });
        token
    }

    fn issue(&mut self, grant: usize, refresh_token: Option<String>) -> Issued {
        let access_token = random_token();
        let token = Token { grant, life: Life::of(self.options.access_lifetime), replaced: false };
        self.grants.access_tokens.insert(access_token.clone(), token);
        self.grants.all[grant].access_tokens.push(access_token.clone());
        Issued { grant, access_token, refresh_token }
    }
}

/// Not drawn from the seed, so that traffic never changes the data generated after it.
fn random_token() -> String {
    std::iter::repeat_with(fastrand::alphanumeric).take(40).collect()
}
