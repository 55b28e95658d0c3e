package orderentry

// Connected returns the users that are logged in. Any goroutine may call it.
func (s *Server) Connected() (users []string) {
	for _, account := range s.accounts {
		if account.holder.Load() != nil {
			users = append(users, account.User)
		}
	}
	return users
}
