//! Tests of the sandbox itself, through a client that shares nothing with the product's.

mod behaviour;
mod bluejeans;
mod checker;
mod webex;
mod zoom;
mod zoom_account;

use std::collections::HashMap;

use meetsync::sandbox::{Kind, Request, Sandbox, Spec};
use reqwest::Method;
use reqwest::blocking::{Client, RequestBuilder};
use reqwest::header::HeaderMap;
use serde_json::{Value, json};

use crate::contract::description::{check_reply, check_request};

const CALLBACK: &str = "http://127.0.0.1:1/callback";

/// One user of a fresh sandbox, with a grant.
struct Session {
    sandbox: Sandbox,
    client: Client,
    kind: Kind,
    user: usize,
    tokens: Value,
    /// Whether each exchange is checked against the description.
    checked: bool,
}

struct Answer {
    status: u16,
    headers: HeaderMap,
    bytes: Vec<u8>,
    json: Value,
}

impl Session {
    fn new(kind: Kind, spec: Spec) -> Self {
        let client = Client::builder().no_proxy().redirect(reqwest::redirect::Policy::none());
        let webex_users = if kind == Kind::Webex { 2 } else { 0 };
        let sandbox = Sandbox::start(Spec { webex_users, ..spec }).unwrap();
        let user = sandbox.world().users.iter().position(|user| user.kind == kind).unwrap();
        let token = sandbox.world().issue_refresh_token(user);
        let client = client.build().unwrap();
        let mut session = Self { sandbox, client, kind, user, tokens: Value::Null, checked: false };
        session.tokens = session.refresh(&token).json;
        session
    }

    fn checked(kind: Kind) -> Self {
        let spec = Spec { meetings: 10, history: 120, recordings: 20, ..Spec::default() };
        Self { checked: true, ..Self::new(kind, spec) }
    }

    fn token(&self, name: &str) -> &str {
        self.tokens[name].as_str().unwrap()
    }

    fn bare(&self, method: Method, path: &str) -> RequestBuilder {
        let base = if path.starts_with('/') { self.sandbox.url() } else { String::new() };
        self.client.request(method, format!("{base}{path}"))
    }

    /// A call with the access token, below `/v1/user/{id}`, `/v2` or `/v1`.
    fn call(&self, method: Method, path: &str) -> RequestBuilder {
        let path = match self.kind {
            Kind::BlueJeans => {
                format!("/v1/user/{}{path}", self.sandbox.world().users[self.user].id)
            }
            Kind::Zoom => format!("/v2{path}"),
            Kind::Webex => format!("/v1{path}"),
        };
        self.bare(method, &path).bearer_auth(self.token("access_token"))
    }

    fn get(&self, path: &str) -> Answer {
        self.send(self.call(Method::GET, path))
    }

    fn profile(&self) -> RequestBuilder {
        let path = match self.kind {
            Kind::BlueJeans => "",
            Kind::Zoom => "/users/me",
            Kind::Webex => "/people/me",
        };
        self.call(Method::GET, path)
    }

    fn refresh(&self, token: &str) -> Answer {
        self.grant(json!({ "grant_type": "refresh_token", "refresh_token": token }))
    }

    fn grant(&self, fields: Value) -> Answer {
        let path = match self.kind {
            Kind::BlueJeans => "/oauth2/token",
            Kind::Zoom => "/oauth/token",
            Kind::Webex => "/v1/access_token",
        };
        self.as_client(self.bare(Method::POST, path), fields)
    }

    /// Sends the fields with the client's credentials, as the provider wants them.
    fn as_client(&self, request: RequestBuilder, mut fields: Value) -> Answer {
        let (id, secret) = self.credentials();
        self.send(match self.kind {
            Kind::Zoom => request.basic_auth(id, Some(secret)).form(&fields),
            Kind::BlueJeans => {
                (fields["client_id"], fields["client_secret"]) = (id.into(), secret.into());
                request.json(&fields)
            }
            Kind::Webex => {
                (fields["client_id"], fields["client_secret"]) = (id.into(), secret.into());
                request.form(&fields)
            }
        })
    }

    fn credentials(&self) -> (String, String) {
        let config: toml::Table = self.sandbox.provider_config(self.kind).parse().unwrap();
        let key = |key| config[self.kind.name()][key].as_str().unwrap().to_owned();
        (key("client_id"), key("client_secret"))
    }

    fn send(&self, request: RequestBuilder) -> Answer {
        let response = request.send().unwrap();
        let (status, headers) = (response.status().as_u16(), response.headers().clone());
        let bytes = response.bytes().unwrap().to_vec();
        let json = serde_json::from_slice(&bytes).unwrap_or_default();
        if self.checked {
            let request = self.last_request();
            let sent = if status < 400 { check_request(&request) } else { Ok(()) };
            sent.and(check_reply(&request, &json)).unwrap_or_else(|flaws| panic!("{flaws}"));
        }
        Answer { status, headers, bytes, json }
    }

    fn last_request(&self) -> Request {
        self.sandbox.world().log.last().unwrap().clone()
    }

    /// Follows the first link with this text on the consent page; returns the callback's parameters.
    fn choose(&self, authorize: &str, text: &str) -> HashMap<String, String> {
        let page = String::from_utf8(self.send(self.bare(Method::GET, authorize)).bytes).unwrap();
        let (before, _) = page.split_once(&format!("\">{text}</a>")).expect(&page);
        let link = before.rsplit('"').next().unwrap().replace("&amp;", "&");
        let callback: url::Url =
            self.send(self.bare(Method::GET, &link)).location().parse().unwrap();
        assert!(callback.as_str().starts_with(CALLBACK));
        callback.query_pairs().into_owned().collect()
    }
}

impl Answer {
    fn location(&self) -> &str {
        self.headers["location"].to_str().unwrap()
    }
}

fn rows(list: &Value) -> &[Value] {
    list.as_array().unwrap_or_else(|| panic!("not a list: {list}"))
}
