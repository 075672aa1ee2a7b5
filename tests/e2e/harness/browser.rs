//! As much of a browser as the consent flow needs.

use reqwest::blocking::{Client, Response};
use reqwest::header::{COOKIE, LOCATION, SET_COOKIE};

use super::{Daemon, Kind};

pub struct Browser {
    client: Client,
    cookie: String,
}

impl Browser {
    pub fn new() -> Self {
        let builder = Client::builder()
            .no_proxy()
            .tls_certs_only([])
            .redirect(reqwest::redirect::Policy::none());
        Self { client: builder.build().unwrap(), cookie: String::new() }
    }

    pub fn request(&mut self, url: &str) -> Response {
        let response = self.client.get(url).header(COOKIE, &self.cookie).send().unwrap();
        if let Some(cookie) = response.headers().get(SET_COOKIE) {
            self.cookie = cookie.to_str().unwrap().split(';').next().unwrap().into();
        }
        response
    }

    pub fn get(&mut self, url: &str) -> (u16, String) {
        let response = self.request(url);
        (response.status().as_u16(), response.text().unwrap())
    }

    pub fn redirect_from(&mut self, url: &str) -> String {
        self.request(url).headers()[LOCATION].to_str().unwrap().into()
    }

    /// Presses Connect, gives the provider `answer`, and returns the URL that it sends back to.
    pub fn callback_url(&mut self, daemon: &Daemon, kind: Kind, answer: &str) -> String {
        let authorize = self.redirect_from(&format!("{}/connect/{}", daemon.url, kind.name()));
        self.redirect_from(&format!("{authorize}&{answer}"))
    }

    /// The whole flow. Returns the last page.
    pub fn connect(daemon: &Daemon, kind: Kind, email: &str) -> (u16, String) {
        let mut browser = Self::new();
        let callback = browser.callback_url(daemon, kind, &format!("sandbox_user={email}"));
        browser.get(&callback)
    }
}
