//! `meetings`: live calls for one user.

mod read;
mod write;

use anyhow::Result;

pub use self::read::Show;
use super::Exit;
use super::context::{Context, Who};
use crate::config;
use crate::model::Timestamp;

#[derive(clap::Subcommand)]
pub enum Command {
    /// List the scheduled meetings
    List {
        #[command(flatten)]
        who: Who,
        #[command(flatten)]
        show: Show,
    },
    /// Create a meeting (BlueJeans)
    #[command(mut_arg("title", required), mut_arg("start", required))]
    Create {
        #[command(flatten)]
        who: Who,
        #[command(flatten)]
        fields: write::Fields,
        /// Have BlueJeans e-mail the invitees
        #[arg(long)]
        send_email: bool,
    },
    /// Change a meeting; whatever is not named stays as it is (BlueJeans)
    Update {
        #[command(flatten)]
        which: Which,
        #[command(flatten)]
        fields: write::Fields,
        /// Take these addresses off the invitees
        #[arg(long, value_name = "EMAIL", num_args = 1.., value_delimiter = ',')]
        uninvite: Vec<String>,
    },
    /// Cancel a meeting (BlueJeans)
    Cancel {
        #[command(flatten)]
        which: Which,
        /// Do not ask first
        #[arg(long, short)]
        yes: bool,
        /// Have BlueJeans e-mail the invitees
        #[arg(long)]
        send_email: bool,
        /// What that e-mail says
        #[arg(long, requires = "send_email")]
        message: Option<String>,
    },
    /// Print a meeting's invitation (BlueJeans)
    Invitation {
        #[command(flatten)]
        which: Which,
        /// The form to print it in
        #[arg(long, value_enum, ignore_case = true, default_value = "text")]
        format: read::Format,
        #[command(flatten)]
        show: Show,
    },
    /// Show how to join a meeting by phone (BlueJeans)
    DialIn {
        #[command(flatten)]
        which: Which,
        /// Only the numbers for this country: its name, or a code such as GB
        #[arg(long)]
        country: Option<String>,
        #[command(flatten)]
        show: Show,
    },
    /// List the meetings that took place
    History {
        #[command(flatten)]
        who: Who,
        /// Only those with this meeting number
        #[arg(long)]
        number: Option<String>,
        /// Only those from this date on
        #[arg(long, value_name = "DATE", value_parser = config::date_or_time)]
        since: Option<Timestamp>,
    },
}

fn required(argument: clap::Arg) -> clap::Arg {
    argument.required(true)
}

#[derive(clap::Args)]
pub struct Which {
    /// The provider's id for the meeting, as `meetings list` shows it
    id: String,
    #[command(flatten)]
    who: Who,
}

pub async fn run(command: Command, context: &Context) -> Result<Exit> {
    let json = context.json;
    match command {
        Command::List { who, show } => {
            context.as_user(&who, async |live| read::list(live, show, json).await).await
        }
        Command::Create { who, fields, send_email } => {
            context
                .as_user(&who, async |live| write::create(live, fields, send_email, json).await)
                .await
        }
        Command::Update { which, fields, uninvite } => {
            context
                .as_user(&which.who, async |live| {
                    write::update(live, &which.id, fields, &uninvite, json).await
                })
                .await
        }
        Command::Cancel { which, yes, send_email, message } => {
            let notice = send_email.then(|| message.unwrap_or_default());
            context
                .as_user(&which.who, async |live| {
                    write::cancel(live, &which.id, yes, notice.as_deref(), json).await
                })
                .await
        }
        Command::Invitation { which, format, show } => {
            context
                .as_user(&which.who, async |live| {
                    read::invitation(live, &which.id, format, show, json).await
                })
                .await
        }
        Command::DialIn { which, country, show } => {
            context
                .as_user(&which.who, async |live| {
                    read::dial_in(live, &which.id, country.as_deref(), show, json).await
                })
                .await
        }
        Command::History { who, number, since } => {
            context.as_user(&who, async |live| read::history(live, number, since, json).await).await
        }
    }
}
