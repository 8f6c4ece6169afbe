//! A study's status for people to read.

use capmatch_coordinator::study::{ClientStatus, StudyStatus};
use capmatch_signals::counted;

pub fn describe(status: &StudyStatus) -> String {
    let phase = if status.finished { "finished" } else { &status.phase };
    let mut lines =
        vec![format!("{} of {} committed; {}", status.round, counted(status.rounds, "round"), phase.replace('_', " "))];
    if !status.awaited.is_empty() {
        let limit = status.seconds_left.map(|seconds| format!(" (for {seconds} s more)")).unwrap_or_default();
        lines.push(format!("Waiting for: {}{limit}", status.awaited.join(", ")));
    }
    lines.extend(status.trouble.as_ref().map(|trouble| format!("Trouble: {}", printable(trouble))));
    lines.extend(status.discarded.as_ref().map(|reason| format!("The last round was discarded: {reason}")));
    lines.extend(status.macro_f1.map(|score| format!("Macro-F1 on the test wearers: {score:.1}")));
    lines.extend(status.epsilon.map(|epsilon| format!("Privacy spent: epsilon {epsilon:.3}")));

    if status.clients.is_empty() {
        lines.push("No site has joined.".into());
    } else {
        let width = status.clients.iter().map(|client| client.name.chars().count()).fold("SITE".len(), usize::max);
        lines.push(format!("\n{:width$}  {:9}  {:9}  CERTIFICATE UNTIL", "SITE", "STATE", "TRANSPORT"));
        lines.extend(status.clients.iter().map(|client| row(client, width)));
    }
    lines.join("\n")
}

fn row(client: &ClientStatus, width: usize) -> String {
    let state = match (client.revoked, client.connected) {
        (true, _) => "revoked",
        (false, true) => "connected",
        (false, false) => "offline",
    };
    let transport = client.transport.map_or("-".into(), |transport| transport.to_string());
    let mut row = format!("{:width$}  {state:9}  {transport:9}  {}", client.name, client.certificate_expires);
    row.extend(client.expires_soon.then_some("  NOT RENEWED: start its client before then"));
    row.extend(client.declined.as_ref().map(|reason| format!("  declined: {}", printable(reason))));
    row
}

/// Words that come from a site must not steer the terminal.
fn printable(text: &str) -> String {
    text.replace(char::is_control, " ")
}
