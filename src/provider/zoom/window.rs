//! How many days of a listing to ask for at once.
//!
//! A window is read to its end and held in memory, and starts again if a row arrives meanwhile.
//! So the larger the account, the shorter its windows.

/// About how many rows a window should hold.
const ROWS: u64 = 3000;
/// A month of a thousand members.
const MEMBER_DAYS: u64 = 28_000;
/// At two meetings a member and day, two thirds of what one listing may hold.
const MOST_MEMBER_DAYS: u64 = 100_000;
const SHORTEST: u64 = 2;
/// A quiet weekend says little about the week before it.
const MOST_GROWTH: u64 = 3;

/// Before any row has been seen.
pub fn first_length(members: usize, longest: u64) -> u64 {
    (MEMBER_DAYS / members.max(1) as u64).clamp(SHORTEST, longest)
}

/// For a listing that is better not cut up.
pub fn greatest_length(members: usize, longest: u64) -> u64 {
    (MOST_MEMBER_DAYS / members.max(1) as u64).clamp(SHORTEST, longest)
}

/// After a window of `days` held `rows`.
pub fn next_length(days: u64, rows: usize, longest: u64) -> u64 {
    let fitted = days * ROWS / rows.max(1) as u64;
    fitted.min(days * MOST_GROWTH).clamp(SHORTEST, longest)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn only_a_large_account_starts_with_a_short_window() {
        for (members, days) in [(0, 28), (200, 28), (1000, 28), (2000, 14), (50_000, 2)] {
            assert_eq!(first_length(members, 28), days, "{members} members");
        }
    }

    #[test]
    fn a_window_shrinks_at_once_and_grows_in_steps() {
        for (days, rows, next) in [
            (28, 0, 28),
            (28, 3000, 28),
            (28, 6000, 14),
            (28, 900_000, 2),
            (2, 0, 6),
            (6, 0, 18),
            (18, 0, 28),
        ] {
            assert_eq!(next_length(days, rows, 28), next, "{rows} rows in {days} days");
        }
    }
}
