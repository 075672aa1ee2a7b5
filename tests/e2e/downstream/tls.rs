//! `sslmode`, against a server with certificates that the test makes.

use std::process::Command;

use super::replica::server_for;
use crate::harness::*;

/// Writes NAME.crt and NAME.key, for `localhost`. Without further options it is self-signed.
fn certify(rig: &Rig, name: &str, options: &str) {
    let line = format!(
        "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 2 -subj /CN={name} \
         -addext subjectAltName=DNS:localhost -keyout {name}.key -out {name}.crt {options}"
    );
    let mut openssl = Command::new("openssl");
    expect(0, openssl.args(line.split_whitespace()).current_dir(rig.path("")).output().unwrap());
}

#[test]
#[ignore = "needs PostgreSQL"]
fn tls_follows_sslmode() {
    let rig = Rig::imported(solo(BlueJeans, 0, 0, 0));
    let server = server_for(&rig);
    let publish = |code, host: &str, query: &str| {
        rig.set("postgres.url", format!("{}?{query}", server.url().replace("127.0.0.1", host)));
        rig.exits(code, "publish")
    };
    assert_has(&publish(1, "localhost", "sslmode=require"), "TLS");

    certify(&rig, "root", "");
    certify(&rig, "other", "");
    certify(&rig, "leaf", "-CA root.crt -CAkey root.key -addext basicConstraints=CA:FALSE");
    server.put("postgresql.auto.conf", b"ssl = on").unwrap();
    server.put("pg_hba.conf", b"hostssl all all 127.0.0.1/32 scram-sha-256").unwrap();
    // The second is a server that shows the very certificate that the client trusts.
    for name in ["leaf", "root"] {
        server.put("server.crt", rig.read(&format!("{name}.crt")).as_bytes()).unwrap();
        server.put("server.key", rig.read(&format!("{name}.key")).as_bytes()).unwrap();
        server.stop().unwrap();
        server.start().unwrap();
        publish(0, "127.0.0.1", "");
        publish(0, "127.0.0.1", "sslmode=require");
        publish(0, "127.0.0.1", "sslmode=verify-ca&sslrootcert=root.crt");
        publish(0, "localhost", "sslmode=verify-full&sslrootcert=root.crt");
        for (host, query, cause) in [
            ("localhost", "sslmode=disable", "no encryption"),
            ("127.0.0.1", "sslmode=verify-full&sslrootcert=root.crt", "not valid for name"),
            ("localhost", "sslmode=verify-full&sslrootcert=other.crt", "certificate"),
            ("localhost", "sslmode=require&sslrootcert=other.crt", "certificate"),
            ("localhost", "sslmode=verify-full", "certificate"),
            ("localhost", "sslmode=verify-full&sslrootcert=absent.crt", "absent.crt"),
        ] {
            assert_has(&publish(1, host, query), cause);
        }
    }
}
