// Package control is the local socket through which the operator reaches a
// running exchange. It speaks HTTP and JSON.
package control

import (
	"crypto/sha256"
	"errors"
	"fmt"
	"io/fs"
	"net"
	"os"
	"path/filepath"
	"runtime"
	"strconv"
)

// socketsRoot is the same in every shell and service, whatever its environment.
// On Linux it is in memory, so that the operator is not locked out by a failed disk.
func socketsRoot() string {
	if runtime.GOOS == "windows" {
		return os.TempDir()
	}
	if info, err := os.Stat("/dev/shm"); err == nil && info.IsDir() {
		return "/dev/shm"
	}
	return "/tmp"
}

// socketPath gives the same path for every spelling of a data folder.
func socketPath(dataDir string, user int) (string, error) {
	path, err := filepath.Abs(dataDir)
	if err == nil {
		path, err = filepath.EvalSymlinks(path)
	}
	digest := sha256.Sum256([]byte(path))
	return filepath.Join(socketsRoot(), "kehai-"+strconv.Itoa(user), fmt.Sprintf("%x.sock", digest[:12])), err
}

// checkPrivate refuses a folder that someone else could have made or could enter.
func checkPrivate(dir string, user int) error {
	info, err := os.Lstat(dir)
	if err != nil {
		return err
	}
	if !info.IsDir() || !isPrivate(info, user) {
		return fmt.Errorf("%s must be a folder that only user %d can open: remove it", dir, user)
	}
	return nil
}

// Listen opens the socket of a data folder, whose lock the caller must hold.
func Listen(dataDir string) (net.Listener, error) {
	path, err := socketPath(dataDir, os.Geteuid())
	if err != nil {
		return nil, err
	}
	if err := os.Mkdir(filepath.Dir(path), 0o700); err != nil && !errors.Is(err, fs.ErrExist) {
		return nil, err
	}
	if err := checkPrivate(filepath.Dir(path), os.Geteuid()); err != nil {
		return nil, err
	}
	_ = os.Remove(path) // a crash leaves it behind; if it cannot be removed, Listen says so
	return net.Listen("unix", path)
}

// find returns the path of a data folder's socket. Root may reach the exchange of the folder's owner.
func find(dataDir string) (string, error) {
	users := []int{os.Geteuid()}
	if info, err := os.Stat(filepath.Join(dataDir, "journal")); err == nil && users[0] == 0 {
		users = append(users, owner(info))
	}
	for _, user := range users {
		path, err := socketPath(dataDir, user)
		if err == nil {
			_, err = os.Lstat(path)
		}
		if err == nil {
			return path, checkPrivate(filepath.Dir(path), user)
		}
	}
	return "", notRunning(dataDir)
}

func notRunning(dataDir string) error {
	return fmt.Errorf("no exchange of yours runs on the data folder %s: give --data or --config as it was given to serve", dataDir)
}
