//! `config.example.toml`, filled in as text so that its comments stay.

pub(super) const EXAMPLE: &str = include_str!("../../config.example.toml");

pub struct Example(String);

impl Default for Example {
    fn default() -> Self {
        Self(EXAMPLE.into())
    }
}

impl Example {
    pub fn text(&self) -> &str {
        &self.0
    }

    pub fn has_section(&self, section: &str) -> bool {
        self.start_of(section).is_some()
    }

    /// Replaces a key's line, commented out or not.
    pub fn set(&mut self, section: &str, key: &str, value: impl Into<toml::Value>) {
        let mut at = self.start_of(section).unwrap_or(0);
        for line in self.0[at..].split_inclusive('\n') {
            let end = at + line.len();
            if line.trim_start_matches("# ").starts_with(&format!("{key} = ")) {
                self.0.replace_range(at..end, &format!("{key} = {}\n", value.into()));
                return;
            }
            at = end;
        }
    }

    fn start_of(&self, section: &str) -> Option<usize> {
        self.0.find(&format!("\n[{section}]"))
    }
}
