//! `check --user`. It stores nothing but a token that it had to rotate.

use std::path::Path;

use anyhow::{Context as _, Result, ensure};
use serde_json::json;

use super::context::Context;
use super::{Exit, output};
use crate::config::UsageError;
use crate::model::{ConnectedBy, User, UserState};
use crate::probe::{self, Outcome, Verdict, save, tour};
use crate::services::Services;
use crate::support::files;
use crate::support::text::count;
use crate::tokens::now_ms;
use crate::users::find_user;

pub async fn run(name: &str, save_to: Option<&Path>, context: &Context) -> Result<Exit> {
    save_to.map(refuse_used).transpose()?;
    let visit = context.with_services(async |services| {
        let user = find_user(services, name).await?;
        ensure!(user.state != UserState::Removed, "{name} was removed; name another user");
        let (provider, session) = services.session(&user, Some(now_ms()))?;
        let by_account = user.connection == ConnectedBy::Account;
        let account = by_account.then(|| services.account_session(&*provider)).transpose()?;
        let steps = tour::run(&*provider, session, account).await;
        Ok((regrant(services, &user), user, steps))
    });
    let (regrant, user, steps) = visit.await?;
    let verdicts: Vec<_> = steps.iter().flat_map(|step| probe::judge(step, &regrant)).collect();
    let exit = exit_for(&verdicts);
    if context.json {
        let ok = matches!(exit, Exit::Done);
        output::json(&json!({"ok": ok, "user": user.handle(), "calls": verdicts}))?;
    } else {
        verdicts.iter().try_for_each(print)?;
        output::line(conclusion(exit, &user))?;
    }
    if let Some(dir) = save_to {
        files::create_dir(dir, 0o755)
            .with_context(|| format!("cannot create {}", dir.display()))?;
        let saved = count(save::write(dir, &user.provider, &steps, &verdicts)?, "file");
        output::note(format_args!("Wrote {saved} to {}, for a bug report.", dir.display()));
    }
    Ok(exit)
}

/// Whatever else is in the directory would be sent along with the report.
fn refuse_used(dir: &Path) -> Result<(), UsageError> {
    let is_empty = dir.read_dir().is_ok_and(|mut entries| entries.next().is_none());
    if is_empty || !dir.exists() {
        return Ok(());
    }
    let dir = dir.display();
    Err(UsageError(format!("{dir} is not empty, or is no directory; name a new one with --save")))
}

fn regrant(services: &Services, user: &User) -> String {
    match user.connection {
        ConnectedBy::Account => "activate the account's app again".into(),
        ConnectedBy::User => {
            format!(
                "have them connect again at {}",
                services.config().http.connect_url(&user.provider)
            )
        }
    }
}

fn exit_for(verdicts: &[Verdict]) -> Exit {
    let any = |result| verdicts.iter().any(|it| it.result == result && !it.optional);
    if any(Outcome::Refused) { Exit::Failed } else { Exit::partial_if(any(Outcome::Differs)) }
}

fn print(verdict: &Verdict) -> Result<()> {
    let Verdict { call, result, detail, fix, .. } = verdict;
    output::line(format_args!("{:<8} {call}", result.as_str()))?;
    let differences = verdict.differences.iter().map(|difference| difference.in_full());
    let optional = verdict.optional.then(|| "a sync goes on without it".into());
    let fix = fix.as_ref().map(|fix| format!("fix: {fix}"));
    for line in differences.chain(detail.clone()).chain(optional).chain(fix) {
        output::line(format_args!("{:<11}{line}", ""))?;
    }
    Ok(())
}

fn conclusion(exit: Exit, user: &User) -> String {
    let who = user.label();
    match exit {
        Exit::Done => format!("meetsync can sync {who}."),
        Exit::Partial => {
            "Some replies are not as we assume. Please report that, with the files from --save."
                .into()
        }
        Exit::Failed => format!("meetsync cannot sync everything of {who}."),
    }
}
