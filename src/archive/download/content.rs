//! Tells a recording's file from an error page, or from part of one.

/// What the provider has said of a file.
pub struct Expected<'a> {
    pub extension: &'a str,
    /// The stated size, where it holds to the byte.
    pub exact_size: Option<u64>,
    /// The stated size in any case.
    pub rough_size: Option<u64>,
}

impl Expected<'_> {
    /// Whether the media type is that of a page or an API's reply, which the file is not.
    pub fn is_foreign(&self, media_type: &str) -> bool {
        ["html", "xml", "json"]
            .into_iter()
            .any(|word| media_type.contains(word) && !self.may_be(word))
    }

    /// Markup where the file is not markup, or JSON where it is not JSON or reports an error.
    pub fn is_error_page(&self, first_bytes: &[u8]) -> bool {
        let start = first_bytes.trim_ascii_start();
        let is_text =
            start.iter().take(24).all(|byte| byte.is_ascii_graphic() || byte.is_ascii_whitespace());
        let reports_error = || {
            let body: serde_json::Value = serde_json::from_slice(start).unwrap_or_default();
            ["code", "error", "errorCode", "errorMessage"].iter().any(|key| !body[key].is_null())
        };
        match start.first().filter(|_| is_text) {
            Some(b'<') => !self.may_be("html") && !self.may_be("xml"),
            Some(b'{') => !self.may_be("json") || reports_error(),
            _ => false,
        }
    }

    /// Whether no size vouches for a JSON file, so that it must parse to count as whole.
    /// `offered` is the size that the server gave.
    pub fn needs_parsing(&self, offered: Option<u64>) -> bool {
        let is_about_right = |offered: u64| {
            self.rough_size.is_none_or(|stated| offered.abs_diff(stated) <= stated / 10 + 16)
        };
        self.may_be("json") && self.exact_size.is_none() && !offered.is_some_and(is_about_right)
    }

    /// Timelines and summaries really are JSON.
    fn may_be(&self, format: &str) -> bool {
        self.extension == format
            || (format == "json" && matches!(self.extension, "timeline" | "tb" | "summary"))
    }
}
