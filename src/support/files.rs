//! Creates files and directories with exact modes.
//!
//! What root creates takes the owner of its parent directory, so a command run with sudo
//! leaves nothing that the daemon cannot open.

use std::fs::{self, DirBuilder, File, OpenOptions, Permissions};
use std::io::{self, ErrorKind, Write};
use std::os::unix::fs::{DirBuilderExt, MetadataExt, OpenOptionsExt, PermissionsExt, fchown};
use std::path::{Path, PathBuf};

use rustix::fs::{Access, OFlags};
use rustix::io::Errno;

const NO_FOLLOW: i32 = OFlags::NOFOLLOW.bits().cast_signed();

/// Creates a directory and its missing parents. One that exists is left as it is.
pub fn create_dir(path: &Path, mode: u32) -> io::Result<()> {
    if path.is_dir() {
        return Ok(());
    }
    create_dir(parent(path), mode | 0o055)?;
    match DirBuilder::new().mode(mode).create(path) {
        Ok(()) => {
            let dir = OpenOptions::new().read(true).custom_flags(NO_FOLLOW).open(path)?;
            adopt(&dir, path, mode)
        }
        Err(_) if path.is_dir() => Ok(()),
        Err(error) => Err(error),
    }
}

/// Creates a file that must not exist yet.
pub fn create_new(path: &Path, mode: u32) -> io::Result<File> {
    let file = File::options().read(true).write(true).create_new(true).mode(mode).open(path)?;
    adopt(&file, path, mode)?;
    Ok(file)
}

/// Opens a file to read and write, creating it if need be. Never follows a symbolic link.
pub fn open_or_create(path: &Path, mode: u32) -> io::Result<File> {
    match create_new(path, mode) {
        Err(error) if error.kind() == ErrorKind::AlreadyExists => {
            File::options().read(true).write(true).custom_flags(NO_FOLLOW).open(path)
        }
        other => other,
    }
}

/// Replaces a file's contents, so that a crash leaves either the old or the new. The crates
/// that do this cannot give a new file its directory's owner.
pub fn replace(path: &Path, contents: &[u8], mode: u32) -> io::Result<()> {
    let path = &fs::canonicalize(path).unwrap_or_else(|_| path.to_owned());
    let draft = with_suffix(path, ".new");
    remove_if_present(&draft)?;
    let mut file = create_new(&draft, mode)?;
    if let Ok(old) = fs::metadata(path) {
        take_owner(&file, &old)?;
        file.set_permissions(old.permissions())?;
    }
    file.write_all(contents)?;
    file.sync_all()?;
    rename_durably(&draft, path)
}

/// Renames a file, and waits until the new name is on disk.
pub fn rename_durably(from: &Path, to: &Path) -> io::Result<()> {
    fs::rename(from, to)?;
    File::open(parent(to))?.sync_all()
}

pub fn remove_if_present(path: &Path) -> io::Result<()> {
    match fs::remove_file(path) {
        Err(error) if error.kind() == ErrorKind::NotFound => Ok(()),
        other => other,
    }
}

/// Whether permissions keep this process from reading `path`. A missing file is not forbidden.
pub fn is_forbidden(path: &Path) -> bool {
    rustix::fs::access(path, Access::READ_OK) == Err(Errno::ACCESS)
}

pub fn with_suffix(path: &Path, suffix: &str) -> PathBuf {
    let mut name = path.as_os_str().to_owned();
    name.push(suffix);
    name.into()
}

/// The directory that holds `path`: `.` for a bare name.
pub fn parent(path: &Path) -> &Path {
    path.parent().filter(|dir| !dir.as_os_str().is_empty()).unwrap_or(Path::new("."))
}

/// The bytes that an unprivileged process may still write on the file system of `path`.
pub fn free_space(path: &Path) -> io::Result<u64> {
    let stats = rustix::fs::statvfs(path)?;
    Ok(stats.f_bavail.saturating_mul(stats.f_frsize))
}

fn adopt(file: &File, path: &Path, mode: u32) -> io::Result<()> {
    take_owner(file, &fs::metadata(parent(path))?)?;
    file.set_permissions(Permissions::from_mode(mode))
}

fn take_owner(file: &File, model: &fs::Metadata) -> io::Result<()> {
    if rustix::process::geteuid().is_root() && model.uid() != 0 {
        fchown(file, Some(model.uid()), Some(model.gid()))?;
    }
    Ok(())
}
