package server

// A warner says what is wrong with one part of this node, in sentences that
// GET /cluster shows on every node. A sentence about this node alone names it;
// one that several nodes give is shown once. A warner is called several times a
// second, so it must be cheap and must not block.
type warner func() []string

func (s *Server) warnings() (all []string) {
	if warners := s.warners.Load(); warners != nil {
		for _, warn := range *warners {
			all = append(all, warn()...)
		}
	}
	return all
}
