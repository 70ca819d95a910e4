//! `--url` on real PostgreSQL servers that Shakedown did not deploy.

use std::fs;
use std::path::Path;
use std::process::Command;

use nix::sys::signal::Signal;
use tempfile::TempDir;

use crate::postgres::{Postgres, output_of, program};
use crate::support::{Outcome, Running, eventually, invoke, run, scratch, shakedown, start, write};

const BRIEF: &str = "--workload set --time-limit 2 --rate 200 --concurrency 4";
/// With characters that a URL must escape. No file or output may contain its first word.
pub const PASSWORD: &str = "xyzzy p@ss:/'w";
/// Its verifier, with 16 rounds: the usual 4,096 take an unoptimised build a long time on every connection.
const VERIFIER: &str = "SCRAM-SHA-256$16:c2FsdA==$X8SUI/AlK89l6QRqC2RHlSh+IWlv+B3VWK0rYfiJ1/A=:\
                        +XOA/dbxqVbZzkjMV/bvvQo37oaYP7PdHqe9SVln5AY=";
pub const PASSWORD_IN_URL: &str = "xyzzy%20p%40ss%3A%2F%27w";

/// Runs with these variables and no others, so that no file or setting of the user's takes part.
pub fn run_with(variables: &[(&str, &str)], url: &str) -> Outcome {
    let (store, mut command) = (scratch(), shakedown());
    command.env_clear().envs(variables.iter().copied());
    command.args(["run", "--json", "--url", url, "--store"]).arg(store.path()).args(BRIEF.split(' '));
    let outcome = Running::spawn(command, store).finish();
    assert!(!outcome.stdout.contains("xyzzy") && !outcome.stderr.contains("xyzzy"), "{}", outcome.stderr);
    assert_no_password_under(outcome.store());
    outcome
}

fn assert_no_password_under(folder: &Path) {
    for path in fs::read_dir(folder).unwrap().map(|entry| entry.unwrap().path()) {
        if path.is_dir() {
            assert_no_password_under(&path);
            continue;
        }
        let mut bytes = fs::read(&path).unwrap();
        if path.extension().is_some_and(|extension| extension == "zst") {
            bytes = zstd::decode_all(&bytes[..]).unwrap();
        }
        assert!(!String::from_utf8_lossy(&bytes).contains("xyzzy"), "{}", path.display());
    }
}

fn our_schemas(server: &Postgres) -> String {
    server.sql("SELECT string_agg(nspname, ' ') FROM pg_namespace WHERE nspname LIKE 'shakedown%'")
}

/// NAME.crt and NAME.key of two authorities, `authority` and `stranger`, and of a `server` and a `robot` that the first
/// has signed.
pub fn certificates() -> TempDir {
    let files = scratch();
    let certify = |name: &str, flags: &str| {
        let key = "-newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes";
        let words = format!("req -x509 -days 2 {key} -subj /CN={name} -keyout {name}.key -out {name}.crt {flags}");
        output_of(Command::new("openssl").current_dir(files.path()).args(words.split_whitespace()));
    };
    let signed = "-CA authority.crt -CAkey authority.key -addext basicConstraints=CA:FALSE";
    certify("authority", "");
    certify("stranger", "");
    certify("server", &format!("{signed} -addext subjectAltName=IP:127.0.0.1"));
    certify("robot", signed);
    files
}

/// A server that admits only TLS: `app` by SCRAM, and `robot` by its certificate. Neither is a superuser.
struct Secured {
    server: Postgres,
    files: TempDir,
}

impl Secured {
    fn start() -> Self {
        let files = certificates();
        let mut server = Postgres::primary();
        for name in ["authority.crt", "server.crt", "server.key"] {
            server.put(name, fs::read(files.path().join(name)).unwrap());
        }
        server
            .put("pg_hba.conf", "local all all trust\nhostssl all app all scram-sha-256\nhostssl all robot all cert\n");
        server.sql(&format!(
            "CREATE USER app PASSWORD '{VERIFIER}'; CREATE USER robot; GRANT CREATE ON DATABASE postgres TO app, robot"
        ));
        server.start(&["ssl=on", "ssl_ca_file=authority.crt"]);
        Self { server, files }
    }

    fn file(&self, name: &str) -> String {
        self.files.path().join(name).to_str().unwrap().into()
    }

    fn url(&self, login: &str, authority: &str) -> String {
        let (port, root) = (self.server.port, self.file(authority));
        format!("postgresql://{login}@127.0.0.1:{port}/postgres?sslmode=verify-full&sslrootcert={root}")
    }
}

#[test]
fn a_plain_server_is_tested_without_faults_and_left_as_it_was() {
    let server = Postgres::primary();
    server.sql("CREATE TABLE set_0 AS SELECT 'the user''s own' AS v");
    let outcome = run_with(&[], &server.url());
    outcome.exits(0).says("PostgreSQL").says("No faults are injected");
    assert_eq!((outcome.faults().len(), our_schemas(&server).as_str()), (0, ""));
    assert_eq!(server.sql("TABLE set_0"), "the user's own");
}

#[test]
fn an_interrupted_run_drops_its_schema() {
    let server = Postgres::primary();
    let mut running = start("run", &format!("--url {} --rate 100 --time-limit 10m", server.url()));
    running.await_line("clients run");
    assert_ne!(our_schemas(&server), "");
    running.signal(Signal::SIGINT);
    running.finish();
    assert_eq!(our_schemas(&server), "");
}

#[test]
fn tls_with_scram_takes_its_password_from_the_url_a_variable_or_a_file() {
    let secured = Secured::start();
    let url = secured.url(&format!("app:{PASSWORD_IN_URL}"), "authority.crt");
    run_with(&[], &format!("{url}&channel_binding=require")).exits(0);

    let (port, root) = (secured.server.port.to_string(), secured.file("authority.crt"));
    let place = [("PGHOST", "127.0.0.1"), ("PGPORT", &port), ("PGDATABASE", "postgres"), ("PGUSER", "app")];
    let secrets = [("PGPASSWORD", PASSWORD), ("PGSSLMODE", "verify-full"), ("PGSSLROOTCERT", &root)];
    run_with(&[&place[..], &secrets].concat(), "postgresql://").exits(0);

    let passfile = write(&secured.files, "pgpass", &format!("*:{port}:*:app:{}\r\n", PASSWORD.replace(':', "\\:")));
    fs::set_permissions(&passfile, std::os::unix::fs::PermissionsExt::from_mode(0o600)).unwrap();
    run_with(&[("PGPASSFILE", &passfile)], &format!("host=127.0.0.1 port={port} dbname=postgres user=app")).exits(0);
    assert_eq!(our_schemas(&secured.server), "");
}

#[test]
fn a_client_certificate_logs_in() {
    let secured = Secured::start();
    let url = secured.url("robot", "authority.crt");
    let (certificate, key) = (secured.file("robot.crt"), secured.file("robot.key"));
    run_with(&[], &format!("{url}&sslcert={certificate}&sslkey={key}")).exits(0);
    run_with(&[], &url).exits(255).says("client certificate");
}

#[test]
fn a_wrong_password_or_certificate_is_named() {
    let (secured, login) = (Secured::start(), format!("app:{PASSWORD_IN_URL}"));
    run_with(&[], &secured.url("app:xyzzy", "authority.crt")).exits(255).says("password authentication failed");
    run_with(&[], &secured.url(&login, "stranger.crt")).exits(255).says("invalid peer certificate");
    run_with(&[], &secured.url(&login, "absent.crt")).exits(254).says("cannot read sslrootcert");
    run_with(&[], &secured.url("app:xyzzy/x", "authority.crt")).exits(254).says("%2F");

    let misnamed = secured.url(&login, "authority.crt").replace("@127.0.0.1", "@other.invalid") + "&hostaddr=127.0.0.1";
    run_with(&[], &misnamed).exits(255).says("not valid for name");
    run_with(&[], &misnamed.replace("verify-full", "verify-ca")).exits(0);
}

#[test]
fn tls_that_is_required_is_never_given_up() {
    let server = Postgres::primary();
    run_with(&[], &format!("{}?sslmode=require", server.url())).exits(255).says("does not support TLS");
}

#[test]
fn a_users_fault_command_is_run_confirmed_and_healed() {
    let (server, folder) = (Postgres::primary(), scratch());
    let psql = format!("PGPASSWORD=xyzzy {} -X '{}?dbname=template1' -c", program("psql").display(), server.url());
    let allow = "ALTER DATABASE postgres ALLOW_CONNECTIONS";
    let evict = "SELECT pg_terminate_backend(pid) FROM pg_stat_activity WHERE datname = 'postgres'";
    let config = format!(
        r#"url = "{url}"
        [[fault]]
        name = "lock-out"
        inject = '''{psql} "{allow} false" -c "{evict}"'''
        heal = '''{psql} "{allow} true"'''
        "#,
        url = server.url()
    );
    let config = write(&folder, "staging.toml", &config);
    let outcome = run(&format!("--config {config} --workload bank --time-limit 5 --nemesis-interval 1s --rate 200"));
    outcome.exits(0);
    assert!(!outcome.faults().is_empty());
    assert!(outcome.faults().iter().all(|fault| fault["kind"] == "lock-out" && fault["confirmed"] == true));
    assert_no_password_under(outcome.store());
}

#[test]
fn several_urls_let_reads_reach_a_standby_and_one_says_that_none_did() {
    let primary = Postgres::primary();
    let standby = primary.standby();
    let flags = format!("--isolation read-committed --read-from any {BRIEF} --url {}", primary.url());
    let outcome = run(&format!("--url {} {flags}", standby.url()));
    let (history, name) = (outcome.exits(0).history(), format!("127.0.0.1:{}", standby.port));
    assert!(history.outcomes().any(|position| history.node(position) == Some(&name)));
    run(&flags).exits(0).says("No standby or follower served a read");
}

#[test]
fn test_count_repeats_a_run_until_one_does_not_pass() {
    let server = Postgres::primary();
    let twice = |flags: &str| run(&format!("--url {} --test-count 2 {flags}", server.url()));
    assert_eq!(twice(BRIEF).exits(0).stdout.lines().count(), 2);
    assert_eq!(twice("--time-limit 1 --rate 1").exits(2).stdout.lines().count(), 1);
}

#[test]
fn a_signal_ends_the_run_in_hand_in_good_order_and_with_it_the_repetition() {
    let server = Postgres::primary();
    let mut runs = start("run", &format!("--url {} --test-count 2 --time-limit 600 --rate 200", server.url()));
    runs.await_line("run 1 of 2");
    eventually("its schema", || !our_schemas(&server).is_empty());
    runs.signal(Signal::SIGINT);
    assert!(!runs.finish().exits(2).stderr.contains("run 2 of 2"));
    assert_eq!(our_schemas(&server), "");
}

#[test]
fn clean_names_the_schemas_that_runs_left_and_drops_nothing() {
    let server = Postgres::primary();
    server.sql("CREATE SCHEMA shakedown_of_the_user");
    let clean = || invoke(&format!("clean --url {}", server.url()));
    clean().exits(0).says("already clean");
    run(&format!("--url {} {BRIEF} --leave-db-running", server.url())).exits(0);
    let statements = clean().exits(0).stdout.clone();
    assert_eq!(our_schemas(&server).split(' ').count(), 2);
    server.sql(&statements);
    assert_eq!(our_schemas(&server), "shakedown_of_the_user");
}
